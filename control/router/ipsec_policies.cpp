#include "control/router/ipsec_policies.hpp"

#include <map>
#include <system_error>

#include <linux/xfrm.h>
#include <sys/socket.h>

namespace surplus {
namespace {

Selector selector_of(const xfrm_selector& from, Family family) noexcept {
    const auto prefix = [&](const xfrm_address_t& address, u8 length) {
        return Prefix{{octets_at(native_bytes(address).data(), family), family}, length};
    };
    Selector selector{.source = prefix(from.saddr, from.prefixlen_s),
                      .destination = prefix(from.daddr, from.prefixlen_d),
                      .protocol = from.proto,
                      .is_partial = from.ifindex != 0};
    const auto ports = [&](u16 port, u16 mask) {
        selector.is_partial |= mask != 0 && mask != UINT16_MAX;
        return mask == UINT16_MAX ? PortRange{network_order(port), network_order(port)}
                                  : PortRange{};
    };
    selector.source_ports = ports(from.sport, from.sport_mask);
    selector.destination_ports = ports(from.dport, from.dport_mask);
    return selector;
}

/// What becomes of the packets that no policy matches. Before Linux 5.15 they always pass.
xfrm_userpolicy_default read_defaults() {
    xfrm_userpolicy_default defaults{};
    try {
        ask_kernel({.type = XFRM_MSG_GETDEFAULT,
                    .header = native_bytes(defaults),
                    .flags = 0,
                    .protocol = NETLINK_XFRM},
                   [&](const NetlinkMessage& message) {
                       defaults = message.header<xfrm_userpolicy_default>();
                   });
    } catch (const std::system_error& error) {
        if (error.code().value() != EINVAL) {
            throw;
        }
    }
    return defaults;
}

}  // namespace

std::optional<NetlinkSocket> watch_ipsec_policies() {
    try {
        return NetlinkSocket{16, {XFRMNLGRP_POLICY, XFRMNLGRP_EXPIRE}, 0, NETLINK_XFRM};
    } catch (const std::system_error& error) {
        if (error.code().value() != EPROTONOSUPPORT) {
            throw;
        }
        return std::nullopt;
    }
}

void add_ipsec_policies(LinuxPolicy& policy) {
    // Linux looks among the policies of each direction and type apart, for the lowest priority.
    using List = std::tuple<Family, u8, u8>;
    std::map<List, std::multimap<std::pair<u32, bool>, PolicyRule>> all;
    const auto take = [&](const NetlinkMessage& message) {
        const auto about = message.header<xfrm_userpolicy_info>();
        const NetlinkAttributes attributes = message.attributes<xfrm_userpolicy_info>();
        // One with an id holds only for packets that are routed into that XFRM interface.
        if ((about.dir != XFRM_POLICY_OUT && about.dir != XFRM_POLICY_FWD) ||
            attributes.has(XFRMA_IF_ID)) {
            return;
        }
        const Family family = about.sel.family == AF_INET ? Family::ipv4 : Family::ipv6;
        PolicyRule rule{selector_of(about.sel, family),
                        about.action != XFRM_POLICY_ALLOW || attributes.has(XFRMA_TMPL)};
        rule.selector.is_partial |= attributes.has(XFRMA_MARK) || attributes.has(XFRMA_SEC_CTX);
        const Bytes type = attributes[XFRMA_POLICY_TYPE];
        all[{family, about.dir, type.empty() ? u8{} : type[0]}].emplace(
            std::pair{about.priority, !rule.claims}, rule);
    };
    ask_kernel({.type = XFRM_MSG_GETPOLICY,
                .header = native_bytes(xfrm_userpolicy_id{}),
                .protocol = NETLINK_XFRM},
               take);
    const xfrm_userpolicy_default defaults = read_defaults();
    if (defaults.fwd == XFRM_USERPOLICY_BLOCK || defaults.out == XFRM_USERPOLICY_BLOCK) {
        policy.add_chain(Family::ipv4, {PolicyRule{}});
        policy.add_chain(Family::ipv6, {PolicyRule{}});
    }
    for (const auto& [list, rules] : all) {
        LinuxPolicy::Chain chain;
        for (const auto& [order, rule] : rules) {
            chain.push_back(rule);
        }
        policy.add_chain(std::get<Family>(list), std::move(chain));
    }
}

}  // namespace surplus

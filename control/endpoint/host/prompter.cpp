#include "control/endpoint/host/prompter.hpp"

#include <linux/xfrm.h>

#include "drivers/linux/netlink.hpp"
#include "os/ip_socket.hpp"
#include "os/log.hpp"

namespace surplus {

using namespace std::chrono_literals;

namespace {

/// The interface by which Linux sends to an address, or 0.
int interface_to(const Address& remote) noexcept try {
    rtmsg route{};
    route.rtm_family = static_cast<u8>(domain_of(remote.family));
    route.rtm_dst_len = host_prefix(remote).length;
    int interface = 0;
    ask_kernel({RTM_GETROUTE, native_bytes(route), 0, {{RTA_DST, remote.bytes()}}},
               [&](const NetlinkMessage& message) {
                   interface = message.attributes<rtmsg>().get<int>(RTA_OIF).value_or(0);
               });
    return interface;
} catch (const std::exception&) {
    return 0;
}

}  // namespace

Prompter::Prompter(u16 peer_port, const std::vector<int>& egress_interfaces)
    : peer_port_(peer_port), egress_interfaces_(egress_interfaces) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        const Fd& opened = sockets_[index_of(family)] =
            Fd{socket(domain_of(family), SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)};
        // Under IPsec, a prompt would go past the worker and leave the machine.
        xfrm_userpolicy_info bypass{};
        bypass.sel.family = static_cast<u16>(domain_of(family));
        bypass.dir = XFRM_POLICY_OUT;
        setsockopt(opened.get(), family == Family::ipv4 ? IPPROTO_IP : IPPROTO_IPV6,
                   family == Family::ipv4 ? IP_XFRM_POLICY : IPV6_XFRM_POLICY, &bypass,
                   sizeof bypass);
    }
}

void Prompter::start_again() noexcept {
    next_step_ = next_full_round_ = {};
    next_rule_ = 0;
}

TimePoint Prompter::serve(TimePoint now, const EndpointRules& rules, const PeerManager& peers) {
    constexpr size_t prompts_per_step = 10;  // 100 a second, which is the cap on greetings
    constexpr size_t rules_per_step = 2048;
    if (now < next_step_) {
        return next_step_;
    }
    if (next_rule_ == 0) {
        is_full_round_ = now >= next_full_round_;
        next_full_round_ = is_full_round_ ? now + 1min : next_full_round_;
    }
    const size_t end = std::min(next_rule_ + rules_per_step, rules.all.size());
    for (size_t left = prompts_per_step; next_rule_ < end && left != 0; ++next_rule_) {
        const EndpointRule& rule = rules.all[next_rule_];
        const Prefix& remote = rule.remote;
        if (!rule.is_for_own_addresses || remote != host_prefix(remote.address) ||
            is_multicast(remote.address)) {
            continue;
        }
        u8& fruitless = rule.hits->back().fruitless_prompts;
        const bool has_peer = peers.has(remote.address);
        fruitless = has_peer ? 0 : std::min(fruitless, u8{2}) + 1;
        if (is_full_round_ || !has_peer) {
            prompt(remote.address);
            --left;
        }
    }
    next_rule_ = next_rule_ < rules.all.size() ? next_rule_ : 0;
    return next_step_ = now + (next_rule_ != 0 ? 100ms : 2s);
}

// Skips the address until the next round if its route avoids our interfaces.
void Prompter::prompt(const Address& remote) const noexcept {
    const int interface = is_link_local(remote) && !egress_interfaces_.empty()
                              ? egress_interfaces_.front()
                              : interface_to(remote);
    if (std::ranges::count(egress_interfaces_, interface) == 0) {
        return;
    }
    const auto payload = peering::payload_of({.type = peering::Greeting::Type::prompt});
    const SocketAddress to{remote, peer_port_,
                           is_link_local(remote) ? static_cast<unsigned>(interface) : 0};
    sendto(sockets_[index_of(remote.family)].get(), payload.data(), payload.size(), 0, &to.any,
           sizeof to);
}

void warn_of_missing_addresses(const EndpointRules& rules) {
    constexpr size_t most_warnings = 16;
    size_t warnings = 0;
    for (const EndpointRule& rule : rules.all) {
        const Address& remote = rule.remote.address;
        const auto can_reach_it = [&](const Address& own) {
            return own.family == remote.family && is_link_local(own) == is_link_local(remote);
        };
        if (rule.is_for_own_addresses && std::ranges::none_of(rules.own_addresses, can_reach_it) &&
            ++warnings <= most_warnings) {
            log("this machine has no address for {} yet", to_string(rule.remote));
        }
    }
}

}  // namespace surplus

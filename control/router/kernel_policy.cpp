#include "control/router/kernel_policy.hpp"

#include <linux/fib_rules.h>

namespace surplus {
namespace {

/// Those that Linux has gained since 6.12, which older headers lack.
enum NewRuleAttribute : u16 {
    dscp = 25,
    flow_label,
    flow_label_mask,
    source_port_mask,
    destination_port_mask,
    dscp_mask,
    first_unknown,
};

struct KernelRule {
    Selector selector;
    /// The conditions that `selector` leaves out.
    std::vector<u8> other_conditions{};
    std::optional<u32> table{};  ///< Unless it does anything else than look one up.
    int suppressed_length = PolicyRule::no_route;

    bool selects_like(const KernelRule& other) const noexcept {
        return selector == other.selector && other_conditions == other.other_conditions;
    }
};

/// Nothing if no packet can arrive on that interface, or be the router's own.
std::optional<InterfaceId> read_ingress(std::string_view name, const KernelLinks& links,
                                        KernelRule& rule) {
    const auto link = links.names.find(name);
    if (link == links.names.end()) {
        return name == "lo" ? std::optional{local_ingress} : std::nullopt;
    }
    // Frames for a macvlan's address arrive on the macvlan, and not on its twin.
    if (std::ranges::count(links.names, link->second,
                           [](const auto& each) { return each.second; }) > 1) {
        rule.other_conditions.insert(rule.other_conditions.end(), name.begin(), name.end());
    }
    return link->second;
}

/// Returns false if no packet that the router sees can meet them.
bool read_conditions(const fib_rule_hdr& about, const NetlinkAttributes& attributes,
                     const KernelLinks& links, KernelRule& rule) {
    Selector& selector = rule.selector;
    const auto leave_out = [&](u16 type) {
        if (attributes.has(type)) {
            rule.other_conditions.push_back(static_cast<u8>(type));
            std::ranges::copy(attributes[type], std::back_inserter(rule.other_conditions));
        }
    };
    const auto prefix = [&](u16 type, u8 length) {
        const std::optional<Address> address = address_from(about.family, attributes[type]);
        return address ? Prefix{*address, length} : Prefix{};
    };
    const auto ports = [&](u16 type, u16 mask_type) {
        if (attributes.get<u16>(mask_type).value_or(UINT16_MAX) == UINT16_MAX) {
            return attributes.get<PortRange>(type).value_or(PortRange{});
        }
        leave_out(type);
        leave_out(mask_type);
        return PortRange{};
    };
    selector.source = prefix(FRA_SRC, about.src_len);
    selector.destination = prefix(FRA_DST, about.dst_len);
    selector.protocol = attributes.get<u8>(FRA_IP_PROTO).value_or(0);
    selector.source_ports = ports(FRA_SPORT_RANGE, source_port_mask);
    selector.destination_ports = ports(FRA_DPORT_RANGE, destination_port_mask);
    if (const std::optional<u8> code_point = attributes.get<u8>(dscp)) {
        selector.traffic_class = static_cast<u8>(*code_point << 2);
        selector.traffic_class_mask =
            static_cast<u8>(attributes.get<u8>(dscp_mask).value_or(0x3f) << 2);
    } else if (about.tos != 0) {
        selector.traffic_class = about.tos;
        selector.traffic_class_mask = about.family == AF_INET ? 0x1c : 0xfc;
    }
    for (const u16 type : std::to_array<u16>({FRA_FWMARK, FRA_FWMASK, FRA_UID_RANGE,
                                              FRA_SUPPRESS_IFGROUP, flow_label, flow_label_mask})) {
        leave_out(type);
    }
    for (u16 type = first_unknown; type < NetlinkAttributes::types; ++type) {
        leave_out(type);
    }
    if (attributes.has(FRA_IIFNAME)) {
        selector.ingress = read_ingress(attributes.text(FRA_IIFNAME), links, rule);
        if (!selector.ingress) {
            return false;
        }
    }
    // Only a packet of Linux's own can be bound to an interface.
    if (attributes.has(FRA_OIFNAME)) {
        leave_out(FRA_OIFNAME);
        if (std::exchange(selector.ingress, local_ingress).value_or(local_ingress) !=
            local_ingress) {
            return false;
        }
    }
    // A forwarded packet has the user 0, and no tunnel's key. A VRF's twins are enslaved.
    return !attributes.has(FRA_TUN_ID) && !attributes.has(FRA_L3MDEV) &&
           attributes.get<fib_rule_uid_range>(FRA_UID_RANGE).value_or(fib_rule_uid_range{}).start ==
               0;
}

/// Those that can match, in Linux's order.
std::vector<KernelRule> read_rules(Family family, const KernelLinks& links) {
    std::vector<KernelRule> rules;
    const auto take = [&](const NetlinkMessage& message) {
        const auto about = message.header<fib_rule_hdr>();
        const NetlinkAttributes attributes = message.attributes<fib_rule_hdr>();
        const bool is_inverted = (about.flags & FIB_RULE_INVERT) != 0;
        KernelRule rule{{.is_inverted = is_inverted}};
        const bool can_be_met = read_conditions(about, attributes, links, rule);
        if (!can_be_met) {
            rule = {};
        }
        rule.selector.is_partial = !rule.other_conditions.empty();
        if (about.action == FR_ACT_TO_TBL) {
            rule.table = attributes.get<u32>(FRA_TABLE).value_or(about.table);
            rule.suppressed_length = attributes.get<int>(FRA_SUPPRESS_PREFIXLEN).value_or(-1);
        }
        if ((can_be_met || is_inverted) && about.action != FR_ACT_NOP) {
            rules.push_back(std::move(rule));
        }
    };
    fib_rule_hdr request{};
    request.family = static_cast<u8>(domain_of(family));
    try {
        ask_kernel({RTM_GETRULE, native_bytes(request)}, take);
    } catch (const std::system_error& error) {
        if (error.code().value() != EAFNOSUPPORT && error.code().value() != EOPNOTSUPP) {
            throw;
        }
        rules = {{.selector = {}, .table = RT_TABLE_LOCAL},
                 {.selector = {}, .table = RT_TABLE_MAIN}};
    }
    return rules;
}

/// Turns one IP version's rules into a chain.
class ChainBuilder {
public:
    ChainBuilder(Family family, const OtherTables& tables, KernelPolicy& into) noexcept
        : family_(family), tables_(tables), into_(into) {}

    LinuxPolicy::Chain build(const std::vector<KernelRule>& rules) {
        for (const KernelRule& rule : rules) {
            if (rule.table == RT_TABLE_MAIN) {
                main_lookups_.push_back(&rule);
                chain_.push_back({rule.selector, false, std::max(rule.suppressed_length, -1) + 1});
            } else {
                add_claim(rule);
            }
        }
        // With no route at all, the router gives the same answer as Linux.
        if (const int longest = longest_left_by_main({}); longest != PolicyRule::no_route) {
            chain_.push_back({{}, true, 0, longest});
        }
        return std::move(chain_);
    }

private:
    /// An earlier lookup in the main table takes the packets with a longer route from `rule`, even
    /// if the conditions of both are beyond the router.
    int longest_left_by_main(const KernelRule& rule) const noexcept {
        int longest = PolicyRule::any_length;
        for (const KernelRule* earlier : main_lookups_) {
            if (earlier->selects_like(rule) || earlier->selects_like({})) {
                longest = std::min(longest, earlier->suppressed_length);
            }
        }
        return longest;
    }

    void add_claim(const KernelRule& rule) {
        const std::optional<u32> table = rule.table ? trie_of(*rule.table) : std::nullopt;
        if (table != empty_trie) {
            chain_.push_back(
                {rule.selector, true, PolicyRule::no_route, longest_left_by_main(rule), table});
        }
    }

    /// Nothing for a table that is too large.
    std::optional<u32> trie_of(u32 table) {
        const auto [known, is_new] = tries_.try_emplace(table);
        if (!is_new) {
            return known->second;
        }
        into_.tables.insert(table);
        const bool is_local = table == RT_TABLE_LOCAL;
        if (const auto all = tables_.prefixes_of(table, family_)) {
            std::vector<prefix_trie::Prefix> prefixes;
            for (const auto& [prefix, has_route] : *all) {
                if (is_local && has_route && prefix == host_prefix(prefix.address)) {
                    into_.local_addresses.push_back(prefix.address);
                } else {
                    prefixes.push_back({.key = prefix.address.octets,
                                        .length = prefix.length,
                                        .value = has_route});
                }
            }
            known->second = into_.policy.add_table(prefixes);
        }
        return known->second;
    }

    static constexpr u32 empty_trie = 0;

    Family family_;
    const OtherTables& tables_;
    KernelPolicy& into_;
    LinuxPolicy::Chain chain_;
    std::vector<const KernelRule*> main_lookups_;
    std::map<u32, std::optional<u32>> tries_;
};

}  // namespace

KernelPolicy read_kernel_policy(const KernelLinks& links, const OtherTables& tables) {
    KernelPolicy all;
    LinuxPolicy::Chain without_ipv6;
    for (const auto& [id, twin] : links.twins) {
        if (twin.is_up && !twin.ipv6_mtu) {
            without_ipv6.push_back({{.ingress = id}});
        }
    }
    all.policy.add_chain(Family::ipv6, std::move(without_ipv6));
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        all.policy.add_chain(family,
                             ChainBuilder{family, tables, all}.build(read_rules(family, links)));
    }
    return all;
}

}  // namespace surplus

#pragma once

#include <bitset>
#include <memory>
#include <vector>

#include "nodes/endpoint/address_filter.hpp"
#include "pipeline/packet.hpp"
#include "pipeline/rcu.hpp"
#include "protocol/ip/prefix.hpp"
#include "protocol/peering/greeting.hpp"
#include "util/classifier.hpp"
#include "util/relaxed.hpp"

namespace surplus {

/// What one worker has seen of a rule's traffic.
struct alignas(RTE_CACHE_LINE_SIZE) RuleHits {
    Relaxed<u64> outbound;
    Relaxed<u64> inbound;
    /// Packets that match no rule, and would match this one from the other side of the box.
    Relaxed<u64> reversed;
    /// Used only by the control core: consecutive prompts that have not reached a worker.
    u8 fruitless_prompts = 0;
};
/// One for each worker, then the kernel's, then the totals at the last `clear counters`.
using WorkersHits = std::vector<RuleHits>;

/// Traffic for which this box is the UDP Options endpoint, on behalf of the hosts behind a port.
struct EndpointRule {
    enum class Peer : u8 { discover, known, always };
    enum class Apc : u8 { off, on, require };

    PortId inside{};
    Prefix local{};
    Prefix remote{};
    PortRange ports{};
    Peer peer = Peer::discover;
    Apc apc = Apc::off;
    bool sends_ptb = false;  ///< oversize=ptb
    bool carries_quic = false;
    bool wraps = false;
    bool is_for_own_addresses = false;  ///< Matches only the host's own addresses in `local`.
    bool is_gone = false;               ///< Removed, and now in `RulesInForce::former`.
    u32 number = 0;  ///< As the operator sees it. The addresses of a DNS name share one.
    /// Allocated by the control core. After a reload, a rule for the same traffic inherits them.
    std::shared_ptr<WorkersHits> hits{};

    /// Whether the operator vouches for the peer, in place of a greeting.
    bool is_trusted() const noexcept { return peer != Peer::discover; }
    /// Whether options are sent even to a peer that does not answer.
    bool forces_options() const noexcept { return apc == Apc::require || peer == Peer::always; }
    /// apc=require overrides quic=pass, since the far end would drop a datagram with no APC.
    bool passes_quic() const noexcept { return !carries_quic && apc != Apc::require; }
};

/// A summary of all the rules that match one pair of hosts.
struct Coverage {
    peering::PortSet ports{};
    bool wraps = false;     ///< Every rule has wrap=on.
    bool is_named = false;  ///< Some rule's `remote` is exactly this address.
    EndpointRule::Peer trust = EndpointRule::Peer::discover;  ///< The most trusting of them.
};

inline constexpr size_t max_rules = 65536;

/// All rules, in the order in which they are tried. Any change replaces the whole set.
struct EndpointRules {
    std::vector<EndpointRule> all{};
    /// The ports that some rule names as `inside`.
    std::bitset<max_ports> inside_ports{};
    /// In host mode, the host's own addresses, sorted.
    std::vector<Address> own_addresses{};
    /// Maps a flow to a position in `all`. It covers the first `indexed` rules.
    Classifier index{4 * max_ports};
    size_t indexed = 0;
    /// Each holds one prefix of each rule, chosen by `telling_prefixes`.
    AddressFilter<Family::ipv4> ipv4_filter{};
    AddressFilter<Family::ipv6> ipv6_filter{};

    /// Numbers the groups of rules that have separate tries in the index.
    static u32 group_of(PortId inside, Family family, bool is_for_own_addresses) noexcept {
        return static_cast<u32>(4 * index_of(inside) + 2 * index_of(family)) + is_for_own_addresses;
    }

    void add(const EndpointRule& rule) {
        all.push_back(rule);
        inside_ports.set(index_of(rule.inside));
    }

    /// Must run before any lookup. Does nothing if no rule has been added since the last call.
    void build_index() {
        if (std::exchange(indexed, all.size()) == all.size()) {
            return;
        }
        std::vector<Classifier::Filter> filters;
        filters.reserve(all.size());
        for (const EndpointRule& rule : all) {
            const range_table::Range ports{rule.ports.first, rule.ports.last,
                                           static_cast<u32>(filters.size())};
            filters.push_back(
                {group_of(rule.inside, rule.local.address.family, rule.is_for_own_addresses),
                 rule.remote.network().address.octets, rule.remote.length,
                 rule.local.network().address.octets, rule.local.length, ports});
        }
        index = Classifier{4 * max_ports, std::move(filters)};
        ipv4_filter = AddressFilter<Family::ipv4>{telling_prefixes(Family::ipv4)};
        ipv6_filter = AddressFilter<Family::ipv6>{telling_prefixes(Family::ipv6)};
    }

    /// Each rule's more selective prefix. That is `remote`, since nearly all of a site's traffic
    /// matches `local`, unless `remote` is shorter than both /8 and `local`.
    std::vector<Prefix> telling_prefixes(Family family) const {
        std::vector<Prefix> prefixes;
        for (const EndpointRule& rule : all) {
            if (rule.remote.address.family == family) {
                const bool by_local = rule.remote.length < std::min<int>(8, rule.local.length);
                prefixes.push_back(by_local ? rule.local : rule.remote);
            }
        }
        return prefixes;
    }

    /// A copy for `RulesInForce::former`, with APC checks off so that it drops nothing for them.
    /// `earlier` are the rules of a withdrawal that is still in progress.
    EndpointRules as_former(std::span<const EndpointRule> earlier = {}) const {
        EndpointRules former = *this;
        for (const EndpointRule& rule :
             earlier.first(std::min(earlier.size(), max_rules - all.size()))) {
            former.add(rule);
        }
        former.build_index();
        for (EndpointRule& rule : former.all) {
            rule.is_gone = true;
            rule.apc = EndpointRule::Apc::off;
        }
        return former;
    }

    bool is_inside(PortId port) const noexcept {
        return port != no_port_id && inside_ports[index_of(port)];
    }

    /// The rule for `flow`, seen from the port `inside`, with the remote host behind `outside`.
    /// Null if rules cover it from both ports, since both hosts are then behind this appliance.
    const EndpointRule* rule_for(PortId inside, PortId outside, const Flow& flow,
                                 bool ports_known) const noexcept {
        if (ports_known && is_inside(outside) &&
            first_rule(outside, flow.reversed(), true) != nullptr) [[unlikely]] {
            return nullptr;
        }
        return first_rule(inside, flow, ports_known);
    }

    /// Like `rule_for`, but ignores the rules' `ports=`.
    const EndpointRule* rule_for_hosts(PortId inside, PortId outside,
                                       const Flow& flow) const noexcept {
        return first_rule(outside, flow.reversed(), false) == nullptr
                   ? first_rule(inside, flow, false)
                   : nullptr;
    }

    Coverage coverage_of(PortId inside, const Flow& flow) const noexcept {
        Coverage found{.wraps = true};
        const auto add = [&](const range_table::Range& range) {
            const bool is_full =
                found.ports.ranges().size() == peering::PortSet::max_ranges &&
                !(found.ports.contains(range.first) && found.ports.contains(range.last));
            found.ports.add({range.first, is_full ? u16{UINT16_MAX} : range.last});
            found.wraps &= all[range.rank].wraps;
            found.is_named |= all[range.rank].remote == host_prefix(flow.destination_address());
            found.trust = std::max(found.trust, all[range.rank].peer);
            return !is_full;
        };
        for (const bool is_own : {false, true}) {
            if (!is_own || std::ranges::binary_search(own_addresses, flow.source_address())) {
                index.each_range(index.root(group_of(inside, flow.family, is_own)),
                                 flow.destination, flow.source, add);
            }
        }
        return found;
    }

    /// The first rule that matches a flow, by either UDP port. It ignores the remote host's side.
    const EndpointRule* first_rule(PortId inside, const Flow& flow,
                                   bool ports_known) const noexcept {
        if (!is_inside(inside)) {
            return nullptr;
        }
        const Classifier::Numbers ports{flow.source_port, flow.destination_port, ports_known};
        u32 first = index.find(index.root(group_of(inside, flow.family, false)), flow.destination,
                               flow.source, ports);
        if (const u32 own = index.root(group_of(inside, flow.family, true));
            own != 0 && std::ranges::binary_search(own_addresses, flow.source_address())) {
            first = index.find(own, flow.destination, flow.source, ports, first);
        }
        return first != Classifier::none ? &all[first] : nullptr;
    }
};

struct RulesInForce {
    Published<EndpointRules> current{EndpointRules{}};
    /// The rules from before a change, kept while their peers are notified. They apply only to
    /// inbound packets that are still in flight.
    Published<EndpointRules> former{EndpointRules{}};
};

/// Caches the last rule lookup, since a datagram's pieces or IP fragments arrive together.
class LatestRule {
public:
    /// Call at the start of each burst, since the rules may have changed.
    void forget() noexcept { inside_ = outside_ = no_port_id; }

    /// Like `EndpointRules::rule_for`. `ports_known` is not cached, so it must never vary.
    const EndpointRule* find(const EndpointRules& rules, PortId inside, PortId outside,
                             const Flow& flow, bool ports_known) noexcept {
        if (flow != flow_ || inside != inside_ || outside != outside_) {
            flow_.assign(flow);
            inside_ = inside;
            outside_ = outside;
            rule_ = rules.rule_for(inside, outside, flow, ports_known);
        }
        return rule_;
    }

private:
    Flow flow_;
    PortId inside_ = no_port_id;
    const EndpointRule* rule_ = nullptr;
    PortId outside_ = no_port_id;
};

}  // namespace surplus

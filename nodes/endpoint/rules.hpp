#pragma once

#include <bitset>
#include <memory>
#include <tuple>
#include <vector>

#include "pipeline/packet.hpp"
#include "protocol/ip/prefix.hpp"
#include "util/classifier.hpp"
#include "util/relaxed.hpp"

namespace surplus {

/// What one worker has seen of a rule's traffic.
struct alignas(RTE_CACHE_LINE_SIZE) RuleHits {
    Relaxed<u64> outbound;
    Relaxed<u64> inbound;
    Relaxed<u64> inbound_with_options;
    /// Packets that match no rule, and would match this one from the other side of the box.
    Relaxed<u64> reversed;
};
/// The last is the control core's, for what has stayed in the kernel.
using WorkersHits = std::array<RuleHits, max_workers + 1>;

/// The probes that find the MSS for TCP go to UDP port 0, where no application can listen.
inline constexpr u16 mss_probe_source_port = 9868;

inline bool is_mss_probe(const Flow& flow) noexcept {
    return std::min(flow.source_port, flow.destination_port) == 0 &&
           std::max(flow.source_port, flow.destination_port) == mss_probe_source_port;
}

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
    bool sends_ptb = false;  ///< With a PTB, instead of splitting what is too large.
    bool carries_quic = false;
    bool is_for_own_addresses = false;  ///< Only those of `local` that the host has.
    /// One for each worker. A reload hands them on to a rule for the same traffic.
    std::shared_ptr<WorkersHits> hits{};

    /// Whether options are sent even to a peer that does not answer.
    bool forces_options() const noexcept { return apc == Apc::require || peer == Peer::always; }
    /// The far side would drop a QUIC datagram without its APC.
    bool passes_quic() const noexcept { return !carries_quic && apc != Apc::require; }

    bool covers_the_same_as(const EndpointRule& other) const noexcept {
        return std::tie(inside, local, is_for_own_addresses, remote, ports.first, ports.last) ==
               std::tie(other.inside, other.local, other.is_for_own_addresses, other.remote,
                        other.ports.first, other.ports.last);
    }
};

/// All of them, in the order in which they are tried. A reload replaces them together.
struct EndpointRules {
    std::vector<EndpointRule> all{};
    /// Those that a rule names as `inside`.
    std::bitset<max_ports> inside_ports{};
    /// Those of a host's interface, in order.
    std::vector<Address> own_addresses{};
    /// Gives a place in `all`. It has the first `indexed` rules.
    Classifier index{4 * max_ports};
    size_t indexed = 0;

    /// The rules that the index keeps together.
    static u32 group_of(PortId inside, Family family, bool is_for_own_addresses) noexcept {
        return static_cast<u32>(4 * index_of(inside) + 2 * index_of(family)) + is_for_own_addresses;
    }

    void add(const EndpointRule& rule) {
        all.emplace_back(rule).hits = std::make_shared<WorkersHits>();
        inside_ports.set(index_of(rule.inside));
    }

    /// No rule is found before this. It is quick if none has been added since the last time.
    void build_index() {
        if (std::exchange(indexed, all.size()) == all.size()) {
            return;
        }
        std::vector<Classifier::Filter> filters;
        for (const EndpointRule& rule : all) {
            filters.push_back(
                {group_of(rule.inside, rule.local.address.family, rule.is_for_own_addresses),
                 rule.remote.network().address.octets,
                 rule.remote.length,
                 rule.local.network().address.octets,
                 rule.local.length,
                 {rule.ports.first, rule.ports.last, static_cast<u32>(filters.size())}});
        }
        index = Classifier{4 * max_ports, std::move(filters)};
    }

    void take_hits_from(const EndpointRules& earlier) {
        std::vector<EndpointRule> unclaimed = earlier.all;
        for (EndpointRule& rule : all) {
            const auto same = std::ranges::find_if(
                unclaimed, [&](const EndpointRule& each) { return each.covers_the_same_as(rule); });
            if (same != unclaimed.end()) {
                rule.hits = same->hits;
                unclaimed.erase(same);
            }
        }
    }

    bool is_inside(PortId port) const noexcept {
        return port != no_port_id && inside_ports[index_of(port)];
    }

    /// The rule for `flow`, seen from behind the port `inside`, whose other end is behind
    /// `outside`.
    /// A flow that rules cover from both ends never leaves this box's care, and has none.
    const EndpointRule* rule_for(PortId inside, PortId outside, const Flow& flow,
                                 bool ports_known) const noexcept {
        if (ports_known && is_inside(outside) &&
            first_rule(outside, flow.reversed(), true) != nullptr) [[unlikely]] {
            return nullptr;
        }
        return first_rule(inside, flow, ports_known);
    }

    /// The same, whatever is behind the other end. Either port may be the one in range.
    const EndpointRule* first_rule(PortId inside, const Flow& flow,
                                   bool ports_known) const noexcept {
        if (!is_inside(inside)) {
            return nullptr;
        }
        const Classifier::Numbers ports{flow.source_port, flow.destination_port,
                                        ports_known && !is_mss_probe(flow)};
        u32 first = index.find(index.root(group_of(inside, flow.family, false)), flow.destination,
                               flow.source, ports);
        if (const u32 own = index.root(group_of(inside, flow.family, true));
            own != 0 && std::ranges::binary_search(own_addresses, flow.source_address())) {
            first = index.find(own, flow.destination, flow.source, ports, first);
        }
        return first != Classifier::none ? &all[first] : nullptr;
    }
};

}  // namespace surplus

#pragma once

#include <bitset>
#include <vector>

#include "pipeline/packet.hpp"
#include "protocol/prefix.hpp"

namespace surplus {

/// Traffic for which this box is the UDP Options endpoint, on behalf of the hosts behind a port.
struct EndpointRule {
    enum class Apc : u8 { off, on, require };

    PortId inside = 0;
    Prefix local{};
    Prefix remote{};
    PortRange ports{};
    bool peer_known = false;
    Apc apc = Apc::off;
    bool tells_sender = false;  ///< With a PTB, instead of splitting what is too large.

    /// `flow` is seen from the inside. Either of its ports may be the one in range.
    bool covers(const Flow& flow, bool ports_known) const noexcept {
        return flow.family == local.address.family && local.contains(flow.source.data()) &&
               remote.contains(flow.destination.data()) &&
               (!ports_known || ports.contains(flow.source_port) ||
                ports.contains(flow.destination_port));
    }
};

/// The part of the configuration that says what happens to datagrams. A reload replaces it.
struct Policy {
    Findings drop{};
    bool lowers_min_pmtu = true;
    bool answers_probes = false;  ///< Those to a router's own addresses.
    std::vector<EndpointRule> endpoints{};

    /// Those that a rule names as `inside`.
    std::bitset<max_ports> inside_ports{};

    void add(const EndpointRule& rule) {
        endpoints.push_back(rule);
        inside_ports.set(rule.inside);
    }

    bool is_inside(PortId port) const noexcept { return port != no_port && inside_ports[port]; }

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

private:
    const EndpointRule* first_rule(PortId inside, const Flow& flow,
                                   bool ports_known) const noexcept {
        for (const EndpointRule& rule : endpoints) {
            if (rule.inside == inside && rule.covers(flow, ports_known)) {
                return &rule;
            }
        }
        return nullptr;
    }
};

}  // namespace surplus

#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/dependents.hpp"
#include "nodes/endpoint/flow_set.hpp"
#include "nodes/endpoint/hold_queue.hpp"
#include "nodes/options/options.hpp"
#include "protocol/reassembly/receiver.hpp"

namespace surplus::nodes {

/// What one worker's endpoint nodes share.
struct alignas(RTE_CACHE_LINE_SIZE) EndpointState : Pinned {
    /// IP fragments that wait for each other.
    static constexpr u32 max_fragments_held = Burst::room_for_held;

    EndpointState(Context& context, const Ports& all_ports, const RulesInForce& in_force,
                  OptionsState& options, Channel& to_control, const EndpointSettings& given)
        : ports(all_ports),
          rules(in_force.current),
          former_rules(in_force.former),
          shared(options),
          channel(to_control),
          settings(given),
          receiver(with_own_limits(options.settings)),
          reporter(context, channel),
          peers(context, reporter, settings),
          paths(context, reporter, peers, settings),
          queue(context, peers, paths, settings.max_held),
          quic(settings.max_paths) {}

    /// `flow` is seen from the inside. `packet` is any that carries it. On a router the addresses
    /// alone name a flow, whose tags change on the way.
    PathKey key_of(const Flow& flow, Packet& packet) const noexcept {
        return key_of(flow, packet.frame(), packet.headers);
    }
    PathKey key_of(const Flow& flow, Bytes frame, const Headers& headers) const noexcept {
        return {flow, settings.is_router ? 0 : vlans_of(frame, headers)};
    }

    /// Whether a rule has the port as its inside, or had until just now.
    bool is_inside(PortId port) const noexcept {
        return rules.get().is_inside(port) || former_rules.get().is_inside(port);
    }

    /// Whether a flow may be one of greetings, whatever a rule's ports.
    bool may_be_greetings(const Flow& flow) const noexcept {
        return flow.source_port == settings.peer_port ||
               flow.destination_port == settings.peer_port || peering::is_port_zero_flow(flow);
    }

    /// For a packet on its way in: the first rule for its two hosts, or one that has just gone.
    const EndpointRule* rule_for_hosts(const Packet& packet, const Flow& flow) const noexcept {
        const EndpointRule* rule = rules.get().rule_for_hosts(packet.egress, packet.ingress, flow);
        return rule != nullptr
                   ? rule
                   : former_rules.get().rule_for_hosts(packet.egress, packet.ingress, flow);
    }

    /// What a greeter is told. It is nothing while the process is stopping.
    Coverage coverage_of(PortId inside, const Flow& flow) const noexcept {
        return channel.is_stopping ? Coverage{} : rules.get().coverage_of(inside, flow);
    }

    const Ports& ports;
    const Published<EndpointRules>& rules;
    const Published<EndpointRules>& former_rules;
    OptionsState& shared;
    Channel& channel;
    const EndpointSettings settings;
    const ReceiverOptions receiver;
    Reporter reporter;
    Peers peers;
    Paths paths;
    HoldQueue queue;
    /// A host that sends options of its own is its own endpoint.
    FlowSet own_options{16384};
    FlowSet quic;
    /// Forged probes can fill the second, and so the two are apart.
    Dependents greeters{16384};
    Dependents probers{16384};
    /// When it last received something that the host could not have used as it was.
    TimePoint last_needed = TimePoint::min();

private:
    /// Data depends on these tables, so they wait as long as a slow link keeps bringing pieces.
    static ReceiverOptions with_own_limits(ReceiverOptions given) noexcept {
        given.reassembly.renewable_for = std::chrono::minutes{1};
        return given;
    }
};

}  // namespace surplus::nodes

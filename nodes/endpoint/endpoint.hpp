#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/answered_flows.hpp"
#include "nodes/endpoint/flow_set.hpp"
#include "nodes/endpoint/hold_queue.hpp"
#include "protocol/receiver.hpp"

namespace surplus::nodes {

/// What one worker's endpoint nodes share.
struct Endpoint : Pinned {
    /// IP fragments that wait for each other.
    static constexpr u32 max_fragments_held = 2048;

    struct Options {
        ReceiverOptions receiver;
        dplpmtud::Settings timers;
        Duration hold_timeout;
        size_t max_held;
        u32 max_quic_flows;
        bool is_router = false;
    };

    Endpoint(Context& context, const Ports& all_ports, PathTable& table, Options settings)
        : ports(all_ports),
          options(with_own_limits(std::move(settings))),
          paths(context, table, options.timers, options.receiver.reassembly.hash_seed),
          queue(context, paths, options.hold_timeout, options.max_held),
          quic(options.max_quic_flows) {}

    /// Whether a packet is IP to one host, in headers that the endpoint can change.
    static bool may_concern(Packet& packet) noexcept {
        const Headers& headers = packet.headers;
        return packet.ingress != no_port && packet.egress != no_port && headers.is_ip() &&
               !headers.authenticated && headers.shim == 0 &&
               !is_multicast(packet.frame()[headers.destination], headers.family) &&
               !is_group(view<EthernetHeader>(packet.frame()).destination);
    }

    /// `flow` is seen from the inside. `packet` is any that carries it. On a router the addresses
    /// alone name a flow, whose tags change on the way.
    PathKey key_of(const Flow& flow, Packet& packet) const noexcept {
        return {flow, options.is_router ? 0 : vlans_of(packet.frame(), packet.headers)};
    }

    const Ports& ports;
    const Options options;
    Paths paths;
    HoldQueue queue;
    /// A host that sends options of its own is its own endpoint.
    FlowSet own_options{16384};
    FlowSet quic;
    AnsweredFlows answered{16384};

private:
    /// Data depends on these tables, so they wait as long as a slow link keeps bringing pieces.
    static Options with_own_limits(Options options) noexcept {
        options.receiver.reassembly.renewable_for = std::chrono::minutes{1};
        return options;
    }
};

}  // namespace surplus::nodes

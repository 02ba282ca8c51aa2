#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/answered_flows.hpp"
#include "nodes/endpoint/flow_set.hpp"
#include "nodes/endpoint/hold_queue.hpp"
#include "nodes/options/options.hpp"
#include "protocol/reassembly/receiver.hpp"

namespace surplus::nodes {

/// What one worker's endpoint nodes share.
struct alignas(RTE_CACHE_LINE_SIZE) EndpointState : Pinned {
    /// IP fragments that wait for each other.
    static constexpr u32 max_fragments_held = Burst::room_for_held;

    struct Settings {
        ReceiverOptions receiver;
        dplpmtud::Settings timers;
        Duration hold_timeout;
        size_t max_held;
        u32 max_quic_flows;
        bool is_router = false;
        bool clamps_mss = false;
    };

    EndpointState(Context& context, const Ports& all_ports,
                  const Published<EndpointRules>& current_rules, OptionsState& options,
                  PathTable& table, Settings given)
        : ports(all_ports),
          rules(current_rules),
          shared(options),
          settings(with_own_limits(std::move(given))),
          paths(context, table, settings.timers, settings.receiver.reassembly.hash_seed),
          queue(context, paths, settings.hold_timeout, settings.max_held),
          quic(settings.max_quic_flows) {}

    /// `flow` is seen from the inside. `packet` is any that carries it. On a router the addresses
    /// alone name a flow, whose tags change on the way.
    PathKey key_of(const Flow& flow, Packet& packet) const noexcept {
        return key_of(flow, packet.frame(), packet.headers);
    }
    PathKey key_of(const Flow& flow, Bytes frame, const Headers& headers) const noexcept {
        return {flow, settings.is_router ? 0 : vlans_of(frame, headers)};
    }

    const Ports& ports;
    const Published<EndpointRules>& rules;
    OptionsState& shared;
    const Settings settings;
    Paths paths;
    HoldQueue queue;
    /// A host that sends options of its own is its own endpoint.
    FlowSet own_options{16384};
    FlowSet quic;
    AnsweredFlows answered{16384};

private:
    /// Data depends on these tables, so they wait as long as a slow link keeps bringing pieces.
    static Settings with_own_limits(Settings given) noexcept {
        given.receiver.reassembly.renewable_for = std::chrono::minutes{1};
        return given;
    }
};

}  // namespace surplus::nodes

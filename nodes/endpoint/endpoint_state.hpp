#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/dependents.hpp"
#include "nodes/endpoint/flow_set.hpp"
#include "nodes/endpoint/outgoing.hpp"
#include "nodes/options/options.hpp"
#include "protocol/ip/offload.hpp"
#include "protocol/reassembly/receiver.hpp"

namespace surplus::nodes {

/// What one worker's endpoint nodes share.
struct alignas(RTE_CACHE_LINE_SIZE) EndpointState : Pinned {
    /// The limit on outbound IP fragments that are held for reassembly.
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
          peers(context, reporter, channel, settings),
          paths(context, reporter, peers, settings),
          queue(context, peers, paths, settings.max_held),
          quic(settings.max_paths) {}

    /// `flow` is seen from the inside, and `packet` is any of its packets. A router or a host
    /// leaves VLAN tags out of the key, since they differ between ingress and egress.
    PathKey key_of(const Flow& flow, Packet& packet) const noexcept {
        return key_of(flow, packet.frame(), packet.headers);
    }
    PathKey key_of(const Flow& flow, Bytes frame, const Headers& headers) const noexcept {
        return {flow, settings.is_router || settings.is_host ? 0 : vlans_of(frame, headers)};
    }

    /// Whether an IPv6 datagram must be left alone for its zero checksum (RFC 6935). The far end
    /// would add one, and so get it past a host that refuses such datagrams. Tunnels accept them.
    bool lacks_checksum(const Outgoing& outgoing, const Flow& flow) const noexcept {
        return flow.family == Family::ipv6 &&
               view<UdpHeader>(outgoing.buffer, outgoing.headers.l4).checksum == 0 &&
               !is_tunnel_port(flow.destination_port) &&
               !allows_zero_checksum(receiver.zero_checksum_ports, flow.destination_port);
    }

    /// A datagram's indices in the path and peer tables. 0 means no entry.
    struct Binding {
        Index path;
        Index peer;
        bool is_helped;
    };

    /// Finds or opens a datagram's peer, and its path if it needs one, and accounts for its use.
    Binding bind(Paths::Datagram& datagram, const PathKey& key, u64 hash) noexcept {
        const Sample sample{datagram.packet};
        const bool has_path = datagram.is_large || datagram.demand.insists;
        Index path = has_path || queue.has_packets() ? paths.find(key, hash) : 0;
        const Index peer = path != 0  ? paths[path].peer
                           : has_path ? peers.open(key, sample)
                                      : peers.meet(key, sample);
        const peering::PeerView& known = peers[peer].view;
        datagram.is_helped = datagram.demand.needs_help(known);
        if (has_path || datagram.is_helped) {
            path = paths.use(has_path ? path : paths.find(key, hash), peer, key, datagram);
        } else if (known.lists_flows && (known.announces || !paths.is_full())) [[unlikely]] {
            path = paths.use(paths.find(key, hash), peer, key, datagram);
        }
        if (!datagram.is_helped) {
            peers.use(peer, sample,
                      datagram.demand.is_fragmented ? Peers::Relies::on_fragments
                      : datagram.is_large           ? Peers::Relies::on_size
                                                    : Peers::Relies::on_nothing);
        }
        return {path, peer, datagram.is_helped};
    }

    /// Opens the peer of an inbound plain datagram, which starts the greetings. If the peer cannot
    /// greet us, large datagrams are reported too, since we must then watch the inbound direction.
    void note_inbound(Packet& packet, const Headers& headers, const PathKey& key,
                      const EndpointRule& rule, Peers::Relies relies) noexcept {
        const Sample sample{packet, true};
        const Index peer = rule.is_gone ? 0 : peers.meet(key, sample);
        const bool is_watched = peers[peer].view.is_one_sided &&
                                headers.ip_size() > dplpmtud::base_plpmtu(headers.family);
        peers.use(peer, sample, is_watched ? relies : Peers::Relies::on_nothing);
    }

    /// For an inbound datagram that no rule covers. If it is a greeting, a rule may be wrong.
    [[gnu::noinline]] void note_stranger(const Packet& packet, Bytes udp, const PathKey& key,
                                         TimePoint now) noexcept {
        const Datagram datagram{udp};
        const auto greeting = key.flow.source_port == settings.peer_port && datagram.length_ok()
                                  ? peering::read_greeting(datagram.user_data())
                                  : std::nullopt;
        if (greeting && greeting->type == peering::Greeting::Type::greeting &&
            strangers_.take(Rate::per_second(100, 100), now)) {
            reporter.offer(
                report::Stranger{peering::hosts_of(key), packet.egress, greeting->your_key != 0});
        }
    }

    /// Whether the port is the `inside` of a rule, including one that is being withdrawn.
    bool is_inside(PortId port) const noexcept {
        return rules.get().is_inside(port) || former_rules.get().is_inside(port);
    }

    /// Whether a flow has the ports of greetings or port 0 probes, which `ports=` does not limit.
    bool may_be_greetings(const Flow& flow) const noexcept {
        return flow.source_port == settings.peer_port ||
               flow.destination_port == settings.peer_port || peering::is_port_zero_flow(flow);
    }

    /// The first rule for an inbound packet's two hosts, including rules being withdrawn.
    const EndpointRule* rule_for_hosts(const Packet& packet, const Flow& flow) const noexcept {
        const EndpointRule* rule = rules.get().rule_for_hosts(packet.egress, packet.ingress, flow);
        return rule != nullptr
                   ? rule
                   : former_rules.get().rule_for_hosts(packet.egress, packet.ingress, flow);
    }

    /// The coverage to state in an answer to a greeting. Empty while the process is stopping.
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
    /// Flows whose local host sends UDP options itself, and so needs no endpoint.
    FlowSet own_options{16384};
    FlowSet quic;
    /// Separate tables, so that forged probes cannot evict the peers that have greeted.
    Dependents greeters{16384};
    Dependents probers{16384};
    /// When a datagram last arrived split, wrapped or with an origin option.
    TimePoint last_needed = TimePoint::min();

private:
    /// Each piece renews the reassembly timeout, so that a large datagram can cross a slow link.
    static ReceiverOptions with_own_limits(ReceiverOptions given) noexcept {
        given.reassembly.renewable_for = std::chrono::minutes{1};
        return given;
    }

    TokenBucket strangers_;
};

}  // namespace surplus::nodes

#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/waiting_room.hpp"
#include "protocol/receiver.hpp"

namespace surplus::nodes {

/// What one worker's three endpoint nodes share.
struct Endpoint : Pinned {
    /// IP fragments that wait for each other.
    static constexpr u32 max_fragments_held = 2048;

    struct Options {
        ReceiverOptions receiver;
        Duration report_interval;
        Duration patience;
        size_t max_waiting;
    };

    Endpoint(Context& context, const Ports& all_ports, PathTable& table, Options settings)
        : ports(all_ports),
          options(std::move(settings)),
          paths(context, table, options.report_interval, options.receiver.reassembly.hash_seed),
          room(context, paths, options.patience, options.max_waiting) {}

    /// Whether a packet is IP to one host, with no AH that a change would break.
    static bool may_concern(Packet& packet) noexcept {
        const Headers& headers = packet.headers;
        return packet.ingress != no_port && packet.egress != no_port && headers.is_ip() &&
               !headers.authenticated &&
               !is_multicast(packet.frame()[headers.destination], headers.family) &&
               !is_group(view<EthernetHeader>(packet.frame()).destination);
    }

    const Ports& ports;
    const Options options;
    Paths paths;
    WaitingRoom room;
};

}  // namespace surplus::nodes

#pragma once

#include "nodes/router/needs.hpp"
#include "nodes/router/router_interface.hpp"
#include "pipeline/packet.hpp"
#include "protocol/ip/forwarding.hpp"

namespace surplus {

/// Where a packet goes next.
struct alignas(8) Hop {
    PortId port;
    InterfaceId interface;
    NeighborId gateway;  ///< `no_neighbor` when the destination itself is on the link.
    u16 mtu;             ///< The route's or the interface's, or `no_mtu_limit`.
};

/// What the router knows of a packet.
struct Routing {
    enum class Kind : u8 {
        own,              ///< From or to the router, or not decided yet.
        transit,          ///< Another's, so that its TTL falls here.
        enslaved,         ///< Either of those, from an interface that is all Linux's.
        routed_by_linux,  ///< From the router, to where only Linux has a way.
    };

    Hop hop{};  ///< Valid with `need::next_hop`.
    InterfaceId ingress{};
    Kind kind{};
    ForwardingError problem{};  ///< These two are valid with `need::icmp_error`.
    u16 detail = 0;
};

inline const PacketField<Routing> routing_of;

/// Gives a packet up: `icmp_error` will drop it, and tell its sender. Returns its new needs.
inline Needs give_up(Packet& packet, ForwardingError problem, size_t detail = 0) noexcept {
    routing_of(packet).problem = problem;
    routing_of(packet).detail = static_cast<u16>(detail);
    return packet.needs = need::icmp_error;
}

/// A routed packet's destination, as a neighbour on the link by which it leaves.
inline Neighbor destination_of(Packet& packet) noexcept {
    return {next_destination_of(packet.frame(), packet.headers), routing_of(packet).hop.interface};
}

}  // namespace surplus

// What the workers of a router read, and its control core writes.
#pragma once

#include "nodes/router/fib.hpp"
#include "nodes/router/neighbor_table.hpp"
#include "nodes/router/router_interface.hpp"
#include "nodes/router/routing.hpp"
#include "protocol/ip/forwarding.hpp"

namespace surplus {

/// Where the packets for a prefix go.
struct NextHops {
    static constexpr size_t most = 16;

    /// The first numbers of the FIB have no hops, but say what is done instead.
    static constexpr Fib::Value no_route{0};
    static constexpr Fib::Value local{1};    ///< Ours, or not to leave the link.
    static constexpr Fib::Value martian{2};  ///< Never a destination.
    static constexpr Fib::Value first_forwarding{3};

    u32 count;
    std::array<Hop, most> hops;
};

struct ForwardingTable : Pinned {
    explicit ForwardingTable(RouterInterfaces all) : interfaces(std::move(all)) {
        for (const InterfaceId id : interfaces.ids()) {
            by_vlan_[index_of(interfaces[id].port) * vlans + interfaces[id].vlan] = id;
        }
    }

    static constexpr InterfaceId no_interface{UINT16_MAX};

    /// The interface on which a frame has arrived, or `no_interface`.
    InterfaceId interface_of(PortId port, Bytes frame, const Headers& headers) const noexcept {
        u16 tag = 0;
        if (headers.l3 != sizeof(EthernetHeader)) [[unlikely]] {
            if (headers.l3 != sizeof(EthernetHeader) + sizeof(VlanTag) ||
                view<EthernetHeader>(frame).type != ether_type::vlan) {
                return no_interface;
            }
            tag = view<VlanTag>(frame, offsetof(EthernetHeader, type)).control;
        }
        return interface_of(port, tag);
    }

    /// The same by the control field of the frame's tag, or 0.
    InterfaceId interface_of(PortId port, u16 tag) const noexcept {
        return by_vlan_[index_of(port) * vlans + tag % vlans];
    }

    /// The one of a route's next hops that a packet's flow takes.
    Hop choose_hop(Bytes frame, const Headers& headers, Fib::Value route) const noexcept {
        const NextHops& next = next_hops[index_of(route)];
        return next
            .hops[next.count == 1 ? 0
                                  : u64{flow_hash(frame, headers, ecmp_seed)} * next.count >> 32];
    }

    /// Sends `packet` by it.
    void direct(Packet& packet, Fib::Value route) const noexcept {
        const Hop hop = choose_hop(packet.frame(), packet.headers, route);
        routing_of(packet).hop = hop;
        packet.egress = hop.port;
    }

    /// The MAC address to which a packet goes by `hop`.
    NeighborTable::Resolution resolve(Bytes frame, const Headers& headers, Hop hop) noexcept {
        return neighbors.use(
            hop.gateway != no_neighbor
                ? hop.gateway
                : neighbors.find({next_destination_of(frame, headers), hop.interface}));
    }

    const RouterInterfaces interfaces;
    std::atomic<const Fib*> fib = nullptr;
    ZeroedArray<NextHops> next_hops{Fib::values};
    NeighborTable neighbors;
    u32 ecmp_seed = 0;

private:
    static constexpr size_t vlans = 4096;

    std::vector<InterfaceId> by_vlan_ = std::vector<InterfaceId>(max_ports * vlans, no_interface);
};

}  // namespace surplus

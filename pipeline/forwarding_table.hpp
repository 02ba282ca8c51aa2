// What the workers of a router read, and its control core writes.
#pragma once

#include "pipeline/fib.hpp"
#include "pipeline/neighbor_table.hpp"
#include "pipeline/router_interface.hpp"
#include "protocol/forwarding.hpp"

namespace surplus {

/// Where the packets for a prefix go.
struct NextHops {
    static constexpr size_t most = 16;

    /// The first numbers of the FIB have no hops, but say what is done instead.
    static constexpr Fib::Value no_route = 0;
    static constexpr Fib::Value local = 1;    ///< Ours, or not to leave the link.
    static constexpr Fib::Value martian = 2;  ///< Never a destination.
    static constexpr Fib::Value first_forwarding = 3;

    u32 count;
    std::array<Hop, most> hops;
};

/// A routed packet's destination, as a neighbour on the link by which it leaves.
inline Neighbor destination_of(Packet& packet) noexcept {
    return {next_destination_of(packet.frame(), packet.headers), packet.hop.interface};
}

struct ForwardingTable : Pinned {
    explicit ForwardingTable(std::vector<RouterInterface> all) : interfaces(std::move(all)) {
        for (size_t id = 0; id < interfaces.size(); ++id) {
            by_vlan_[interfaces[id].port * vlans + interfaces[id].vlan] =
                static_cast<InterfaceId>(id);
        }
    }

    static constexpr InterfaceId no_interface = UINT16_MAX;

    /// The interface on which a frame has arrived, or `no_interface`.
    InterfaceId interface_of(PortId port, Bytes frame, const Headers& headers) const noexcept {
        size_t vlan = 0;
        if (headers.l3 != sizeof(EthernetHeader)) [[unlikely]] {
            if (headers.l3 != sizeof(EthernetHeader) + sizeof(VlanTag) ||
                view<EthernetHeader>(frame).type != ether_type::vlan) {
                return no_interface;
            }
            vlan = view<VlanTag>(frame, offsetof(EthernetHeader, type)).control % vlans;
        }
        return by_vlan_[port * vlans + vlan];
    }

    /// Sends `packet` by one of the next hops of `route`.
    void direct(Packet& packet, size_t route) const noexcept {
        const NextHops& next = next_hops[route];
        const u64 choice =
            next.count == 1
                ? 0
                : u64{flow_hash(packet.frame(), packet.headers, ecmp_seed)} * next.count >> 32;
        packet.hop = next.hops[choice];
        packet.egress = packet.hop.port;
    }

    const std::vector<RouterInterface> interfaces;
    std::atomic<const Fib*> fib = nullptr;
    ZeroedArray<NextHops> next_hops{Fib::values};
    NeighborTable neighbors;
    u32 ecmp_seed = 0;

private:
    static constexpr size_t vlans = 4096;

    std::vector<InterfaceId> by_vlan_ = std::vector<InterfaceId>(max_ports * vlans, no_interface);
};

}  // namespace surplus

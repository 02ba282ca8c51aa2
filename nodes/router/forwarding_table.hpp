// What the workers of a router read, and its control core writes.
#pragma once

#include "drivers/port.hpp"
#include "nodes/router/fib.hpp"
#include "nodes/router/linux_policy.hpp"
#include "nodes/router/routing.hpp"

namespace surplus {

/// What a route does with a packet.
enum class RouteType : u8 {
    unicast,
    link_scoped,  ///< Unicast for the router's own packets, and martian for the others.
    to_linux,     ///< Linux routes it in a way that the router cannot follow.
    none,
    local,    ///< Ours, or not to leave the link.
    martian,  ///< Never a destination.
    blackhole,
    unreachable,
    prohibit,
};

constexpr bool has_next_hop(RouteType type) noexcept {
    return type <= RouteType::link_scoped;
}

/// One of the things that can become of the packets for a prefix. A prefix has an array of them,
/// in ranks. Those of one rank share the traffic, and the next rank gets it when all are dead.
struct Target {
    Hop hop{};
    RouteType type = RouteType::none;
    bool is_last = true;
    u16 rank_size = 1;
    u32 last_hash = UINT32_MAX;  ///< Within its rank, it has the flows up to this.
};

class ForwardingTable : Pinned {
public:
    static constexpr InterfaceId no_interface{UINT16_MAX};

    ForwardingTable(const Ports& ports, Rcu& rcu);

    /// Valid until the end of the walk.
    const RouterInterfaces& interfaces() const noexcept { return interfaces_.get(); }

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
        return by_vlan_[index_of(port) * vlans + tag % vlans].load(std::memory_order_acquire);
    }

    /// The first of a route's targets.
    const Target* targets_of(Fib::Value route) const noexcept {
        return targets_[index_of(route)].load(std::memory_order_acquire);
    }

    /// The one that a packet's flow takes.
    const Target& choose(const Target* all, Bytes frame, const Headers& headers) const noexcept {
        return all->is_last ? *all : choose(all, flow_hash(frame, headers, ecmp_seed_));
    }

    /// Valid until the end of the walk.
    const LinuxPolicy& policy() const noexcept { return policy_.get(); }
    /// Whether that takes a packet away from the router's own routes.
    bool is_claimed(const RouteQuery& query) const noexcept;
    /// Whether it does, or the packet's route is Linux's.
    bool is_routed_by_linux(const RouteQuery& query) const noexcept {
        return targets_of(fib.look_up(query.destination))->type == RouteType::to_linux ||
               is_claimed(query);
    }

    /// False if its link is down, or its gateway has stopped answering.
    bool is_usable(const Target& target) const noexcept;

    u16 mtu_of(const Hop& hop) const noexcept { return std::min(hop.mtu, ports_[hop.port]->mtu()); }
    u16 mtu_of(InterfaceId id, Family family) const noexcept;
    /// What fits every next hop towards `address`; or `ingress`, where there is none.
    u16 mtu_towards(const Address& address, InterfaceId ingress) const noexcept;

    /// The MAC address to which a packet goes by `hop`.
    NeighborTable::Resolution resolve(Bytes frame, const Headers& headers, Hop hop) noexcept {
        return neighbors.use(
            hop.gateway != no_neighbor
                ? hop.gateway
                : neighbors.find({next_destination_of(frame, headers), hop.interface}));
    }

    // These are for the control core.

    /// It begins with the interfaces that there are, in their order.
    void set_interfaces(RouterInterfaces all);
    void set_policy(LinuxPolicy policy) { policy_.replace(std::move(policy), rcu_); }
    /// The caller keeps the old ones until a grace period has passed.
    void set_targets(Fib::Value route, const Target* all) noexcept {
        targets_[index_of(route)].store(all, std::memory_order_release);
    }

    Fib fib;
    NeighborTable neighbors;
    IdArray<PortId, Relaxed<bool>, max_ports> link_is_up{};
    /// Linux has lately sent a DHCP request through a twin.
    Relaxed<bool> expects_dhcp{};

private:
    static constexpr size_t vlans = 4096;
    static constexpr Target no_route{};

    const Target& choose(const Target* all, u32 hash) const noexcept;

    const Ports& ports_;
    Rcu& rcu_;
    Published<RouterInterfaces> interfaces_{{}};
    Published<LinuxPolicy> policy_{{}};
    std::vector<std::atomic<InterfaceId>> by_vlan_;
    std::vector<std::atomic<const Target*>> targets_;
    u32 ecmp_seed_;
};

}  // namespace surplus

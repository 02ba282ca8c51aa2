#pragma once

#include "control/router/announcer.hpp"
#include "control/router/kernel_links.hpp"
#include "control/router/routing_table.hpp"

namespace surplus {

/// The routes that addresses make: their subnets, the addresses themselves, and what is never
/// routed.
std::map<Prefix, NextHop> implied_routes(const RouterInterfaces& interfaces);

/// Gives the workers the router's interfaces, and the routing table what their addresses imply.
/// An interface with a twin has the addresses and the state that Linux reports. Any other has what
/// the configuration and the commands have given it.
class InterfaceTable : Pinned {
public:
    InterfaceTable(ForwardingTable& table, const Ports& ports, RoutingTable& routing,
                   NextHopGroups& groups, Announcer& announcer) noexcept
        : table_(table), ports_(ports), routing_(routing), groups_(groups), announcer_(announcer) {}

    /// With the addresses of the configuration and the commands alone.
    const RouterInterfaces& given() const noexcept { return given_; }

    /// Gives the workers those of `next` that are new, as yet with no addresses, so that routes
    /// over them can be prepared. `next` begins with the interfaces that there are.
    void extend(const RouterInterfaces& next);
    /// Each of these does all, or throws.
    void set_given(RouterInterfaces next);
    void set_kernel_links(KernelLinks links, std::vector<Address> local_addresses);

private:
    RouterInterfaces combine(const RouterInterfaces& given, const KernelLinks& links,
                             const std::vector<Address>& linux_local) const;
    void publish(RouterInterfaces next);

    ForwardingTable& table_;
    const Ports& ports_;
    RoutingTable& routing_;
    NextHopGroups& groups_;
    Announcer& announcer_;
    RouterInterfaces given_;
    KernelLinks links_;
    std::vector<Address> linux_local_;
    std::map<Prefix, NextHop> implied_;
};

}  // namespace surplus

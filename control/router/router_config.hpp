// A router's interfaces, routes and static neighbours, as its keys give them. Every function here
// throws `UsageError`.
#pragma once

#include <map>

#include "control/config/config.hpp"
#include "control/router/route_text.hpp"

namespace surplus {

using NeighborMacs = std::map<Neighbor, Mac>;

struct RouterConfig {
    RouterInterfaces interfaces;
    Routes routes;
    NeighborMacs neighbors;
    size_t route_files = 0;

    /// "NAME[.VLAN]=TAP"
    void add_twin(const Config& config, std::string_view text);
    /// Each of these two is followed by `sort_routes`, once there are no more.
    void add_route(std::string_view text);
    void add_route_file(const std::string& path);
    void add_neighbor(std::string_view text);
};

/// An address, and an interface that may be new.
struct AddressText {
    /// "NAME[.VLAN]=CIDR", or "CIDR dev NAME[.VLAN]". A twin's name stands for its interface.
    AddressText(const Config& config, const RouterInterfaces& interfaces, std::string_view text);

    RouterInterface interface;
    Prefix address;
};

/// Adds one like `wanted`, with no addresses, unless there is one of that name.
InterfaceId enter_interface(RouterInterfaces& interfaces, const RouterInterface& wanted);
void add_address(RouterInterfaces& interfaces, InterfaceId id, const InterfaceAddress& address);
void check_static_neighbors(size_t count);

}  // namespace surplus

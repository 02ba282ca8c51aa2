// A router's interfaces, routes and static neighbours, and their text. Every function here throws
// `UsageError`.
#pragma once

#include <map>

#include "nodes/router/neighbor_table.hpp"
#include "nodes/router/router_interface.hpp"

namespace surplus {

/// One next hop of a prefix. A prefix with several has a route for each.
struct Route {
    Prefix prefix;
    Neighbor via;

    auto operator<=>(const Route&) const = default;
};

/// Sorted, with no route twice.
using Routes = std::vector<Route>;

struct RouterConfig {
    RouterInterfaces interfaces;
    Routes routes;
    std::map<Neighbor, Mac> neighbors;
    size_t route_files = 0;

    /// `name` is the port's, with ".VLAN" after it unless `vlan` is 0.
    void add_address(std::string_view name, PortId port, u16 vlan, const Prefix& address);
    /// Each of these two is followed by `sort_routes`, once there are no more.
    void add_route(std::string_view text);
    void add_route_file(const std::string& path);
    void add_neighbor(std::string_view text);
    static void check_static_neighbors(size_t count);

    /// "IP", or "IP%INTERFACE" for a link-local one.
    Neighbor parse_neighbor(std::string_view text) const;
    /// "PREFIX=NEXTHOP[,NEXTHOP...]", or the same with a blank or " via " for the "=".
    void parse_route(std::string_view text, Routes& into) const;
    /// "IP=MAC", or the same with a blank.
    std::pair<Neighbor, Mac> parse_static_neighbor(std::string_view text) const;

    std::string to_string(const Neighbor& neighbor) const;
};

/// Also checks the limits.
void sort_routes(Routes& routes);
void check_route_count(size_t count);
void check_next_hop_count(const Prefix& prefix, size_t count);

/// The prefix of a route's text, or the address of a neighbour's.
std::string_view subject_of(std::string_view text);
/// A prefix, or for "default" that of `family`.
Prefix parse_destination(std::string_view text, Family family);

}  // namespace surplus

// Routes and neighbours as operators write them. Every function here throws `UsageError`.
#pragma once

#include "control/router/route.hpp"

namespace surplus {

inline constexpr size_t max_routes = 4'000'000;

/// "IP", or "IP%INTERFACE" for a link-local one.
Neighbor parse_neighbor(const RouterInterfaces& interfaces, std::string_view text);
/// The same for one that may be on no subnet, if its interface is named.
Neighbor parse_known_neighbor(const RouterInterfaces& interfaces, std::string_view text);
/// "IP=MAC", or the same with a blank or " lladdr ".
std::pair<Neighbor, Mac> parse_static_neighbor(const RouterInterfaces& interfaces,
                                               std::string_view text);

/// The prefix of a route's text, or the address of a neighbour's.
std::string_view subject_of(std::string_view text);

/// "PREFIX=NEXTHOP[,NEXTHOP...]", or the words of `ip route`:
///
///     [blackhole|unreachable|prohibit] PREFIX [metric N] [mtu N]
///         [nexthop] [via [inet6] IP] [dev INTERFACE] [onlink] [weight N] ...
struct RouteText {
    /// What is deleted may be on a subnet that has gone, if its interface is named.
    enum class Purpose : u8 { addition, deletion };

    RouteText(const RouterInterfaces& interfaces, std::string_view text,
              Purpose purpose = Purpose::addition);

    /// Adds a route for each next hop, of which there must be one.
    void add_to(Routes& routes) const;

    std::string_view whole;
    std::string_view destination;
    /// That of "default". If there is none, each next hop makes a route of its own IP version.
    std::optional<Family> family;
    std::optional<u32> metric;
    std::vector<NextHop> hops;
};

/// One prefix; or for "default", that of each IP version.
std::vector<Prefix> parse_destinations(std::string_view destination);

std::string_view name_of(RouteType type) noexcept;
std::string_view name_of(RouteOrigin origin) noexcept;

/// Also checks the limits.
void sort_routes(Routes& routes);
void check_route_count(size_t count);
/// Of one prefix and metric, from the configuration and from commands.
void check_next_hops(const Prefix& prefix, const NextHops& hops);
void refuse_special(const Prefix& prefix);

}  // namespace surplus

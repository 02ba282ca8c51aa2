#pragma once

#include "nodes/router/forwarding_table.hpp"

namespace surplus {

/// One next hop of a route, or what the route does instead.
struct NextHop {
    /// Where a prefix has several routes: those of a higher rank wait until all others are dead.
    u8 rank = 0;
    RouteType type = RouteType::unicast;
    /// Its address is unspecified where the destination itself is on the link.
    Neighbor via{};
    u16 weight = 1;
    u16 mtu = no_mtu_limit;
    /// Unless it is 0, the id of one of Linux's next-hop objects, which stands for `type` and
    /// `via`.
    u32 object = 0;
    /// In a route of Linux's, the index of its interface there.
    int link = 0;
    /// Linux passes over it, as if it were not there.
    bool is_dead = false;
    /// The interface's MTU for IPv6 applies.
    bool is_for_ipv6 = false;

    bool has_gateway() const noexcept { return !is_unspecified(via.address); }
    /// Whether the two differ only in their settings.
    bool leads_like(const NextHop& other) const noexcept {
        return (type == other.type || (has_next_hop(type) && has_next_hop(other.type))) &&
               via == other.via && object == other.object &&
               (link == other.link || link == 0 || other.link == 0);
    }
    auto operator<=>(const NextHop&) const = default;
};

/// Sorted.
using NextHops = std::vector<NextHop>;

inline bool is_alive(const NextHops& hops) noexcept {
    return !std::ranges::all_of(hops, &NextHop::is_dead);
}

/// Among the routes to one prefix, they sort by precedence.
struct RouteKey {
    static constexpr u32 unconditional = UINT32_MAX;

    Prefix prefix;
    u32 metric = 0;
    RouteOrigin origin = RouteOrigin::connected;
    /// Tells apart Linux's routes for some sources, or for one TOS.
    u32 condition = unconditional;

    auto operator<=>(const RouteKey&) const = default;
};

/// One next hop of a prefix. A prefix with several has a route for each.
struct Route {
    Prefix prefix;
    u32 metric = 0;
    NextHop hop;

    auto operator<=>(const Route&) const = default;
};

/// Sorted, with no route twice.
using Routes = std::vector<Route>;

/// Calls `visit(prefix, metric, hops)` for each run of routes that have the first two in common.
template <class Visit>
void each_prefix_and_metric(const Routes& routes, Visit visit) {
    NextHops hops;
    for (size_t i = 0; i < routes.size(); ++i) {
        const auto& [prefix, metric, hop] = routes[i];
        hops.push_back(hop);
        if (i + 1 == routes.size() || routes[i + 1].prefix != prefix ||
            routes[i + 1].metric != metric) {
            visit(prefix, metric, hops);
            hops.clear();
        }
    }
}

}  // namespace surplus

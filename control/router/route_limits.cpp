#include "control/router/route_limits.hpp"

#include <set>

#include <fmt/core.h>

#include "control/router/interface_table.hpp"

namespace surplus {

void check_room(const RouterConfig& config) {
    std::set<NextHops> groups;
    size_t tables = 0;
    const auto count = [&](const Prefix& prefix, u32 /*metric*/, const NextHops& hops) {
        groups.insert(hops_for(prefix, hops, config.interfaces));
        tables += Fib::tables_for(prefix);
    };
    each_prefix_and_metric(config.routes, count);
    for (const auto& [prefix, hop] : implied_routes(config.interfaces)) {
        count(prefix, 0, {hop});
    }
    if (std::ranges::any_of(config.interfaces, &RouterInterface::has_twin)) {
        groups.insert({{.type = RouteType::to_linux}});
    }

    std::set<Neighbor> neighbors;
    for (const auto& [neighbor, mac] : config.neighbors) {
        neighbors.insert(neighbor);
    }
    for (const NextHops& hops : groups) {
        for (const NextHop& hop : hops) {
            if (hop.has_gateway()) {
                neighbors.insert(hop.via);
            }
        }
    }
    if (neighbors.size() > NeighborTable::capacity) {
        throw UsageError{fmt::format(
            "there are {} gateways and static neighbours, and the neighbour table holds {}",
            neighbors.size(), NeighborTable::capacity)};
    }
    NextHopGroups::check_count(groups.size());
    if (tables > Fib::most_tables) {
        throw UsageError{"the routes may need over 16 GiB: give fewer long IPv6 prefixes"};
    }
}

}  // namespace surplus

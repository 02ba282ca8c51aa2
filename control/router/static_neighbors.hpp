#pragma once

#include "control/router/neighbor_cache.hpp"
#include "control/router/router_config.hpp"

namespace surplus {

/// The permanent entries of the neighbour cache. Each origin has its own, and the first wins.
class StaticNeighbors : Pinned {
public:
    explicit StaticNeighbors(NeighborCache& cache) noexcept : cache_(cache) {}

    /// Throws unless an origin's entries can become `next`. They can while the result lives.
    NeighborCache::Pins reserve(RouteOrigin origin, const NeighborMacs& next);
    /// All of it, or nothing.
    void replace(RouteOrigin origin, NeighborMacs next);

    void add(const Neighbor& neighbor, const Mac& mac);
    /// Removes what a command or the configuration has given, and what has been learned. Returns
    /// whether there was any.
    bool forget(const Neighbor& neighbor);

private:
    const Mac* mac_of(const Neighbor& neighbor) const;
    bool install(const Neighbor& neighbor);

    NeighborCache& cache_;
    std::map<RouteOrigin, NeighborMacs> origins_;
};

}  // namespace surplus

#include "control/router/static_neighbors.hpp"

#include <set>

namespace surplus {

NeighborCache::Pins StaticNeighbors::reserve(RouteOrigin origin, const NeighborMacs& next) {
    std::set<Neighbor> all;
    origins_.try_emplace(origin);
    for (const auto& [each, macs] : origins_) {
        for (const auto& [neighbor, mac] : each == origin ? next : macs) {
            all.insert(neighbor);
        }
    }
    check_static_neighbors(all.size());
    NeighborCache::Pins room{cache_};
    for (const auto& [neighbor, mac] : next) {
        room.add(neighbor);
    }
    return room;
}

void StaticNeighbors::replace(RouteOrigin origin, NeighborMacs next) {
    if (next == origins_[origin]) {
        return;
    }
    const NeighborCache::Pins room = reserve(origin, next);
    NeighborMacs touched = std::exchange(origins_[origin], next);
    touched.merge(next);
    for (const auto& [neighbor, mac] : touched) {
        install(neighbor);
    }
}

void StaticNeighbors::add(const Neighbor& neighbor, const Mac& mac) {
    NeighborMacs next = origins_[RouteOrigin::command];
    next[neighbor] = mac;
    replace(RouteOrigin::command, std::move(next));
}

bool StaticNeighbors::forget(const Neighbor& neighbor) {
    const size_t removed = origins_[RouteOrigin::command].erase(neighbor) +
                           origins_[RouteOrigin::configuration].erase(neighbor);
    if (removed == 0 && mac_of(neighbor) != nullptr) {
        throw std::runtime_error{"this neighbour is Linux's: delete it with `ip neighbor`"};
    }
    return install(neighbor);
}

const Mac* StaticNeighbors::mac_of(const Neighbor& neighbor) const {
    for (const auto& [origin, macs] : origins_) {
        if (const auto found = macs.find(neighbor); found != macs.end()) {
            return &found->second;
        }
    }
    return nullptr;
}

/// Returns false if nothing is or was known of it.
bool StaticNeighbors::install(const Neighbor& neighbor) {
    const Mac* mac = mac_of(neighbor);
    if (mac != nullptr) {
        cache_.set_permanent(neighbor, *mac);
    }
    return mac != nullptr || cache_.forget(neighbor);
}

}  // namespace surplus

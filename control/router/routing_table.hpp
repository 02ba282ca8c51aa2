#pragma once

#include "control/router/neighbor_cache.hpp"
#include "control/router/router_config.hpp"

namespace surplus {

/// Keeps the workers' FIB equal to a list of routes, while they forward.
///
/// There are two FIBs. A change is made to the spare one, the two change places, and once no worker
/// reads the other it gets the same change. A FIB that has no room is built anew, which also clears
/// the reservations that DPDK 22.11 fails to return when routes are deleted.
class RoutingTable : Pinned {
public:
    RoutingTable(ForwardingTable& table, NeighborCache& neighbors, Rcu& rcu);

    /// Of DPDK's memory, for both FIBs.
    static size_t memory(const RouterConfig& config);

    using Gateways = std::vector<Neighbor>;

    /// If either of these throws, the old routes stay.
    void replace(Routes routes);
    /// `gateways` are sorted. With none, the prefix is removed.
    void set(const Prefix& prefix, const Gateways& gateways);

    Gateways gateways_of(const Prefix& prefix) const;
    const Routes& routes() const noexcept { return routes_; }

private:
    /// Sorted by prefix.
    using Contents = std::vector<std::pair<Prefix, Fib::Value>>;

    struct InUse {
        Fib::Value value;
        NeighborCache::Pins gateways;
    };

    Contents contents_for(const Routes& routes);
    Fib::Value value_for(const Gateways& gateways);
    Fib::Value set_value(const Prefix& prefix, Fib::Value value);
    void publish(const Contents& changes);
    void free_unused_values();
    static void update(std::unique_ptr<Fib>& fib, const Contents& changes, const Contents& whole);

    ForwardingTable& table_;
    NeighborCache& neighbors_;
    Rcu& rcu_;
    Routes routes_;
    Contents fixed_;  // what the interfaces imply, which no route displaces
    Contents contents_;
    std::map<Gateways, InUse> values_;
    std::vector<Fib::Value> free_values_;
    std::unique_ptr<Fib> active_;
    std::unique_ptr<Fib> spare_;
};

}  // namespace surplus

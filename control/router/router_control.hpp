#pragma once

#include "control/json.hpp"
#include "control/router/routing_table.hpp"
#include "drivers/port.hpp"

namespace surplus {

/// The control core's side of a router: its tables, and the commands that change them.
class RouterControl : Pinned {
public:
    /// The ports have started. `context` is the control core's own.
    RouterControl(const RouterConfig& config, const Ports& ports, HandoffRings& rings, Rcu& rcu,
                  Context& context);

    /// Takes the routes and static neighbours of a configuration with the same interfaces.
    void configure(const RouterConfig& config);

    void add_route(std::string_view text);
    /// Removes a prefix, or only the next hops that are named.
    void delete_route(std::string_view text);
    void add_neighbor(std::string_view text);
    void delete_neighbor(std::string_view text);

    /// A page of each table, from `cursor` on.
    Json report_routes(std::string_view cursor, size_t page_size) const;
    Json report_neighbors(std::string_view cursor, size_t page_size) const;

    ForwardingTable& table() noexcept { return table_; }
    NeighborCache& neighbors() noexcept { return neighbors_; }

private:
    RouterConfig names_;  // the interfaces alone, to read and write text by
    ForwardingTable table_;
    NeighborCache neighbors_;
    RoutingTable routing_;
    const Context& context_;
};

}  // namespace surplus

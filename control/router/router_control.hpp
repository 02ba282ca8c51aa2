#pragma once

#include "control/router/linux_control_plane.hpp"

namespace surplus {

/// The control core's side of a router: its tables, and the changes to them. Each change is made
/// whole, or throws and leaves all as it was.
class RouterControl : Pinned {
public:
    /// The ports have started.
    RouterControl(RouterConfig config, Runtime& runtime);

    /// Takes the addresses, routes and static neighbours of a configuration with the same ports and
    /// twins. Those of other origins stay.
    void configure(RouterConfig config);

    /// Its next hops join those that the prefix has at that metric.
    void add_route(std::string_view text);
    /// They take the place of those.
    void replace_route(std::string_view text);
    /// Removes a prefix, or only the metric or the next hops that are named.
    void delete_route(std::string_view text);
    void add_address(std::string_view text);
    void delete_address(std::string_view text);
    void add_neighbor(std::string_view text);
    void delete_neighbor(std::string_view text);

    /// Call this before a command or a reload, which may rely on what `ip` did a moment ago.
    void catch_up_with_linux();

    /// Does a bounded share of what is due. Returns when there is more.
    TimePoint serve();

    ForwardingTable& table() noexcept { return table_; }
    NeighborCache& neighbors() noexcept { return neighbors_; }
    const RoutingTable& routing() const noexcept { return routing_; }
    const NextHopGroups& groups() const noexcept { return groups_; }

private:
    using Changes = std::vector<RoutingTable::Change>;

    Routes parse_routes(std::string_view text) const;
    void set_addresses(RouterInterfaces given);
    void take_link_message(Packet& packet);
    void poll_links();

    Runtime& runtime_;
    ForwardingTable table_;
    NeighborCache neighbors_;
    StaticNeighbors static_neighbors_{neighbors_};
    NextHopGroups groups_;
    RoutingTable routing_{table_, groups_};
    Announcer announcer_;
    InterfaceTable interfaces_;
    std::optional<LinuxControlPlane> linux_;
    std::set<RouteKey> replacements_;  // the commands that keep the configuration's routes out
    TimePoint next_poll_{};
};

}  // namespace surplus

#pragma once

#include "control/router/interface_table.hpp"
#include "control/router/kernel_routes.hpp"
#include "control/router/static_neighbors.hpp"
#include "control/router/twins.hpp"

namespace surplus {

class Runtime;

/// Lets Linux be a router's control plane: gives it the twins, and follows what it does with them.
class LinuxControlPlane : Pinned {
public:
    /// Returns once the tables have what Linux has.
    LinuxControlPlane(Runtime& runtime, InterfaceTable& interfaces, RoutingTable& routing,
                      NextHopGroups& groups, StaticNeighbors& neighbors);
    ~LinuxControlPlane();

    Twins& twins() noexcept { return twins_; }
    /// Takes the twins' state and addresses now, without waiting to hear of a change.
    void read_links();
    /// Takes the changes that are waiting, without the usual pause. Of routes, that is one batch.
    void catch_up();

    /// Does a bounded share of what is due. Returns when there is more.
    TimePoint serve();

private:
    /// Returns whether there may be more.
    bool take_notifications();
    void take(const NetlinkMessage& message);
    void read_neighbors();

    Context& context_;
    EventLoop& loop_;
    InterfaceTable& interfaces_;
    NextHopGroups& groups_;
    StaticNeighbors& neighbors_;
    NetlinkSocket notifications_;
    Twins twins_;
    InterfaceIndexes indexes_;
    KernelRoutes routes_;
    std::map<Neighbor, Mac> permanent_;
    bool links_changed_ = false;
    bool neighbors_changed_ = false;
    TimePoint next_reading_{};
    std::string last_error_;
};

}  // namespace surplus

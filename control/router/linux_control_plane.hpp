#pragma once

#include "control/router/interface_table.hpp"
#include "control/router/kernel_routes.hpp"
#include "control/router/static_neighbors.hpp"
#include "control/router/twins.hpp"
#include "drivers/linux/icmp_socket.hpp"

namespace surplus {

class Runtime;

/// Lets Linux be a router's control plane: gives it the twins, and follows what it does with them.
class LinuxControlPlane : Pinned {
public:
    /// Returns once the tables have what Linux has.
    LinuxControlPlane(Runtime& runtime, ForwardingTable& table, InterfaceTable& interfaces,
                      RoutingTable& routing, NextHopGroups& groups, StaticNeighbors& neighbors);
    ~LinuxControlPlane();

    Twins& twins() noexcept { return twins_; }
    /// Takes over a packet that is for Linux, or that Linux is to route.
    void take(Packet& packet);
    /// Takes the changes that are waiting, without the usual pause. Of routes, that is one batch.
    void catch_up();

    /// Does a bounded share of what is due. Returns when there is more.
    TimePoint serve();

private:
    /// What is to be read again.
    struct Outdated {
        bool links = false;
        bool policy = false;
        bool neighbors = false;

        bool any() const noexcept { return links || policy || neighbors; }
    };
    static constexpr Outdated everything{true, true, true};

    void take_notifications();
    void take_notification(const NetlinkMessage& message);
    void read_if_due();
    void read_outdated();
    void read_links();
    void read_policy();

    Context& context_;
    EventLoop& loop_;
    ForwardingTable& table_;
    InterfaceTable& interfaces_;
    StaticNeighbors& neighbors_;
    NetlinkSocket notifications_;
    std::optional<NetlinkSocket> ipsec_notifications_;
    Twins twins_;
    IcmpSocket icmp_;
    KernelLinks links_;
    KernelRoutes routes_;
    std::map<Neighbor, Mac> permanent_;
    Outdated outdated_ = everything;
    TimePoint next_reading_{};
    TimePoint next_poll_{};
    std::string last_error_;
};

}  // namespace surplus

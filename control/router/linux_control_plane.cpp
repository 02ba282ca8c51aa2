#include "control/router/linux_control_plane.hpp"

#include <linux/neighbour.h>
#include <net/if.h>
#include <poll.h>

#include "control/runtime.hpp"
#include "os/log.hpp"

namespace surplus {

LinuxControlPlane::LinuxControlPlane(Runtime& runtime, InterfaceTable& interfaces,
                                     RoutingTable& routing, NextHopGroups& groups,
                                     StaticNeighbors& neighbors)
    : context_(runtime.control),
      loop_(runtime.loop),
      interfaces_(interfaces),
      groups_(groups),
      neighbors_(neighbors),
      notifications_(16, {RTNLGRP_LINK, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, RTNLGRP_NEIGH}),
      twins_(interfaces.given(), runtime.ports, runtime.rings, context_, loop_),
      routes_(indexes_, routing, groups, context_) {
    read_links();
    read_neighbors();
    routes_.load();
    loop_.watch(notifications_.fd(), POLLIN, [this] { take_notifications(); });
    loop_.watch(routes_.fd(), POLLIN, [this] { routes_.notice(); });
}

LinuxControlPlane::~LinuxControlPlane() {
    loop_.forget(notifications_.fd());
    loop_.forget(routes_.fd());
}

bool LinuxControlPlane::take_notifications() {
    const NetlinkSocket::Result result =
        notifications_.receive([&](const NetlinkMessage& message) { take(message); });
    if (result == NetlinkSocket::Result::overrun) {
        links_changed_ = neighbors_changed_ = true;
        routes_.request_dump();
    }
    return result == NetlinkSocket::Result::more;
}

void LinuxControlPlane::catch_up() {
    if (take_notifications()) {
        links_changed_ = neighbors_changed_ = true;
    }
    routes_.notice();
    next_reading_ = context_.now;
    serve();
}

// Linux removes routes with no message when their link goes down or their address goes, and
// next-hop objects when the link loses its carrier.
void LinuxControlPlane::take(const NetlinkMessage& message) {
    if (message.type() == RTM_NEWNEIGH || message.type() == RTM_DELNEIGH) {
        const auto about = message.header<ndmsg>();
        const auto id = indexes_.find(about.ndm_ifindex);
        const std::optional<Address> address =
            address_from(about.ndm_family, message.attributes<ndmsg>()[NDA_DST]);
        neighbors_changed_ |=
            id != indexes_.end() && address &&
            ((about.ndm_state & NUD_PERMANENT) != 0 || permanent_.contains({*address, id->second}));
        return;
    }
    links_changed_ = true;
    bool may_lose_routes =
        message.type() == RTM_DELADDR && message.header<ifaddrmsg>().ifa_family == AF_INET;
    if (const auto link = message.header<ifinfomsg>();
        (message.type() == RTM_NEWLINK || message.type() == RTM_DELLINK) &&
        indexes_.contains(link.ifi_index)) {
        may_lose_routes = (link.ifi_flags & IFF_UP) == 0 ||
                          ((link.ifi_flags & IFF_RUNNING) == 0 && !groups_.objects().empty());
    }
    if (may_lose_routes || routes_.depends_on_all_links()) {
        routes_.request_dump();
    }
}

void LinuxControlPlane::read_links() {
    KernelLinks links = read_kernel_links(twins_.indexes());
    twins_.mend(links);
    if (std::exchange(indexes_, links.indexes) != indexes_) {
        neighbors_changed_ = true;
        routes_.request_dump();
    }
    interfaces_.set_kernel_links(std::move(links));
}

void LinuxControlPlane::read_neighbors() {
    permanent_ = read_kernel_neighbors(indexes_);
    neighbors_.replace(RouteOrigin::kernel, permanent_);
}

TimePoint LinuxControlPlane::serve() {
    constexpr Duration pause = std::chrono::milliseconds{20};
    try {
        if ((links_changed_ || neighbors_changed_) && context_.now >= next_reading_) {
            next_reading_ = context_.now + pause;
            if (std::exchange(links_changed_, false)) {
                read_links();
            }
            if (std::exchange(neighbors_changed_, false)) {
                read_neighbors();
            }
        }
        return std::min(routes_.serve(),
                        links_changed_ || neighbors_changed_ ? next_reading_ : never);
    } catch (const std::runtime_error& error) {
        if (std::exchange(last_error_, error.what()) != last_error_) {
            log("cannot read Linux's addresses and routes, and will try again: {}", last_error_);
        }
        links_changed_ = neighbors_changed_ = true;
        return next_reading_ = context_.now + std::chrono::seconds{1};
    }
}

}  // namespace surplus

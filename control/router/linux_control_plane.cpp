#include "control/router/linux_control_plane.hpp"

#include <linux/neighbour.h>
#include <poll.h>

#include "control/router/ipsec_policies.hpp"
#include "control/router/kernel_policy.hpp"
#include "control/runtime.hpp"
#include "nodes/router/counters.hpp"
#include "os/clock.hpp"
#include "os/log.hpp"

namespace surplus {

using namespace std::chrono_literals;

LinuxControlPlane::LinuxControlPlane(Runtime& runtime, ForwardingTable& table,
                                     InterfaceTable& interfaces, RoutingTable& routing,
                                     NextHopGroups& groups, StaticNeighbors& neighbors)
    : context_(runtime.control),
      loop_(runtime.loop),
      table_(table),
      interfaces_(interfaces),
      neighbors_(neighbors),
      notifications_(16, {RTNLGRP_LINK, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, RTNLGRP_NEIGH,
                          RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_RULE}),
      ipsec_notifications_(watch_ipsec_policies()),
      twins_(interfaces.given(), table, runtime.ports, runtime.rings, context_, loop_),
      routes_(links_.indexes, routing, groups, context_) {
    read_outdated();
    routes_.load();
    read_policy();
    loop_.watch(notifications_.fd(), POLLIN, [this] { take_notifications(); });
    if (ipsec_notifications_) {
        loop_.watch(ipsec_notifications_->fd(), POLLIN, [this] { take_notifications(); });
    }
    loop_.watch(routes_.fd(), POLLIN, [this] { routes_.notice(); });
}

LinuxControlPlane::~LinuxControlPlane() {
    loop_.forget(notifications_.fd());
    if (ipsec_notifications_) {
        loop_.forget(ipsec_notifications_->fd());
    }
    loop_.forget(routes_.fd());
}

void LinuxControlPlane::take(Packet& packet) {
    const Routing& routing = routing_of(packet);
    const bool is_taken = routing.kind == Routing::Kind::routed_by_linux
                              ? icmp_.send(packet.frame(), packet.headers)
                              : twins_.copy_to_linux(packet, table_.interfaces()[routing.ingress]);
    if (is_taken) {
        context_.counters.add(counter::routed_by_linux, routing.kind != Routing::Kind::own);
        context_.consume(packet);
    } else {
        context_.drop(packet, counter::drop_linux_refused);
    }
}

void LinuxControlPlane::take_notifications() {
    using enum NetlinkSocket::Result;
    const NetlinkSocket::Result result =
        notifications_.receive([&](const NetlinkMessage& message) { take_notification(message); });
    if (result != empty) {
        outdated_ = everything;  // whatever the rest says, or would have said
    }
    const auto outdate_policy = [&](const NetlinkMessage&) { outdated_.policy = true; };
    if (ipsec_notifications_ && ipsec_notifications_->receive(outdate_policy) != empty) {
        outdated_.policy = true;
    }
}

void LinuxControlPlane::take_notification(const NetlinkMessage& message) {
    if (message.type() == RTM_NEWNEIGH || message.type() == RTM_DELNEIGH) {
        const auto about = message.header<ndmsg>();
        const auto id = links_.indexes.find(about.ndm_ifindex);
        const std::optional<Address> address =
            address_from(about.ndm_family, message.attributes<ndmsg>()[NDA_DST]);
        outdated_.neighbors |=
            id != links_.indexes.end() && address &&
            ((about.ndm_state & NUD_PERMANENT) != 0 || permanent_.contains({*address, id->second}));
    } else if (message.type() == RTM_NEWRULE || message.type() == RTM_DELRULE) {
        outdated_.policy = true;
    } else {
        outdated_.links = true;
    }
}

void LinuxControlPlane::catch_up() {
    take_notifications();
    routes_.notice();
    // The second round reads the policy for the tables that the first has changed.
    for (int round = 0; round < 2; ++round) {
        next_reading_ = next_poll_ = context_.now;
        serve();
    }
}

void LinuxControlPlane::read_outdated() {
    if (outdated_.links) {
        read_links();
    }
    if (outdated_.links || outdated_.policy) {
        read_policy();
    }
    if (outdated_.neighbors) {
        permanent_ = read_kernel_neighbors(links_.indexes);
        neighbors_.replace(RouteOrigin::kernel, permanent_);
    }
    outdated_ = {};
}

void LinuxControlPlane::read_links() {
    KernelLinks links = read_kernel_links(twins_.indexes());
    twins_.mend(links);
    const auto has_same_mtus = [](const auto& one, const auto& other) {
        return one.second.mtu == other.second.mtu && one.second.ipv6_mtu == other.second.ipv6_mtu;
    };
    outdated_.neighbors |= links.indexes != links_.indexes;
    // A link's MTU changes those of its IPv6 routes, with no message about them.
    if (links.indexes != links_.indexes ||
        !std::ranges::equal(links.twins, links_.twins, has_same_mtus)) {
        routes_.request_dump();
    }
    links_ = std::move(links);
}

void LinuxControlPlane::read_policy() {
    auto [policy, local_addresses, tables] = read_kernel_policy(links_, routes_.other_tables());
    if (ipsec_notifications_) {
        add_ipsec_policies(policy);
    }
    for (const auto& [family, around] : routes_.omitted()) {
        policy.add_chain(family, {{{.destination = around}}});
    }
    routes_.other_tables().watch(std::move(tables));
    if (policy != table_.policy()) {
        table_.set_policy(std::move(policy));
    }
    interfaces_.set_kernel_links(links_, std::move(local_addresses));
}

/// However fast Linux changes, reading takes no more than a fifth of the time.
void LinuxControlPlane::read_if_due() {
    if (outdated_.any() && context_.now >= next_reading_) {
        const TimePoint start = steady_now();
        read_outdated();
        next_reading_ = context_.now + 5 * (steady_now() - start);
    }
}

TimePoint LinuxControlPlane::serve() {
    try {
        if (context_.now >= next_poll_) {
            next_poll_ = context_.now + 200ms;
            outdated_.links |= !twins_.have_ipv6_mtus_of(links_);
        }
        // A rule comes before the routes that were added after it.
        read_if_due();
        const TimePoint next_batch = routes_.serve();
        outdated_.policy |= routes_.take_table_changes();
        return std::min({next_batch, next_poll_, outdated_.any() ? next_reading_ : never});
    } catch (const std::runtime_error& error) {
        if (std::exchange(last_error_, error.what()) != last_error_) {
            log("cannot read Linux's addresses and routes, and will try again: {}", last_error_);
        }
        outdated_ = everything;
        next_reading_ = next_reading_ > context_.now ? next_reading_ : context_.now + 1s;
        return next_reading_;
    }
}

}  // namespace surplus

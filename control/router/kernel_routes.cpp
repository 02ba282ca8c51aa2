#include "control/router/kernel_routes.hpp"

#include <linux/nexthop.h>

#include "nodes/router/counters.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

// Each batch takes about a millisecond.
constexpr size_t changes_at_once = 128;
constexpr size_t swept_at_once = 512;
constexpr Duration pause_between_dumps = std::chrono::milliseconds{50};
/// Linux doubles it, and charges about 1 KiB for each message that waits.
constexpr int netlink_queue_bytes = 128 << 20;

RouteKey key_of(const KernelRoute& route) noexcept {
    return {route.prefix, route.metric, RouteOrigin::kernel};
}

NextHops without(NextHops hops, const NextHops& others) {
    std::erase_if(hops, [&](const NextHop& hop) {
        return std::ranges::any_of(others,
                                   [&](const NextHop& other) { return other.leads_like(hop); });
    });
    return hops;
}

}  // namespace

KernelRoutes::KernelRoutes(const InterfaceIndexes& indexes, RoutingTable& routing,
                           NextHopGroups& groups, Context& context)
    : indexes_(indexes),
      routing_(routing),
      groups_(groups),
      context_(context),
      changes_(changes_at_once, {RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE, RTNLGRP_NEXTHOP},
               netlink_queue_bytes) {}

void KernelRoutes::load() {
    begin_dump();
    while (phase_ == Phase::dumping) {
        continue_dump();
    }
}

TimePoint KernelRoutes::serve() {
    if (phase_ == Phase::dumping) {
        continue_dump();
        return context_.now;
    }
    if (has_changes_) {
        take_changes();
    }
    if (phase_ == Phase::catching_up && !has_changes_) {
        is_repeat_ = dump_may_have_gaps_ && !is_repeat_;
        wants_dump_ |= is_repeat_;
        phase_ = is_repeat_ ? Phase::following : Phase::sweeping;
    }
    if (phase_ == Phase::sweeping && routing_.sweep(RouteOrigin::kernel, swept_at_once)) {
        phase_ = Phase::following;
    }
    if (has_changes_ || phase_ != Phase::following) {
        return context_.now;
    }
    // The queue is empty by now, so nothing from before an overrun can follow the dump.
    if (wants_dump_ && context_.now >= next_dump_) {
        begin_dump();
    }
    return phase_ == Phase::dumping ? context_.now : wants_dump_ ? next_dump_ : never;
}

void KernelRoutes::begin_dump() {
    next_dump_ = context_.now + pause_between_dumps;
    dump_may_have_gaps_ = has_partial_routes_ = false;
    last_dumped_.reset();
    contested_.clear();
    context_.counters.add(counter::kernel_routes_dumped);
    NextHopGroups::Objects objects;
    ask_kernel({RTM_GETNEXTHOP, native_bytes(nhmsg{})}, [&](const NetlinkMessage& message) {
        KernelObject object = read_object(message, indexes_);
        ignore("a next hop", object.obstacle);
        objects[object.id] = std::move(object.hops);
    });
    if (objects != groups_.objects()) {
        groups_.objects() = std::move(objects);
        groups_.rebuild();
    }
    if (!is_repeat_) {
        routing_.mark_stale(RouteOrigin::kernel);
    }
    dump_.emplace(1).send({RTM_GETROUTE, native_bytes(rtmsg{})});
    phase_ = Phase::dumping;
    wants_dump_ = false;
}

void KernelRoutes::continue_dump() {
    using enum NetlinkSocket::Result;
    auto result = interrupted;
    try {
        result = dump_->receive([&](const NetlinkMessage& message) {
            if (const std::optional<KernelRoute> route = read(message)) {
                take_dumped(*route);
            }
        });
    } catch (const std::system_error& error) {
        ignore("the routing table", error.what());
    }
    if (result != more) {
        dump_.reset();
        next_dump_ = context_.now + pause_between_dumps;
        has_changes_ = true;
        wants_dump_ |= result != done;
        phase_ = result == done ? Phase::catching_up : Phase::following;
    }
}

void KernelRoutes::take_changes() {
    const auto result = changes_.receive([&](const NetlinkMessage& message) {
        if (message.type() == RTM_NEWNEXTHOP || message.type() == RTM_DELNEXTHOP) {
            take_object(message);
        } else if (const std::optional<KernelRoute> route = read(message); !route) {
            return;
        } else if (contested_.contains(key_of(*route))) {
            wants_dump_ = true;
        } else if (message.type() == RTM_NEWROUTE) {
            take_new(*route, message.flags());
        } else {
            take_deleted(*route);
        }
    });
    if (std::exchange(objects_changed_, false)) {
        groups_.rebuild();
    }
    if (result == NetlinkSocket::Result::overrun) {
        context_.counters.add(counter::netlink_overruns);
        wants_dump_ = true;
    }
    has_changes_ = result != NetlinkSocket::Result::empty;
}

/// Nothing unless the route is of the main table. It has no hops if none is the router's.
std::optional<KernelRoute> KernelRoutes::read(const NetlinkMessage& message) {
    std::optional<KernelRoute> route = read_route(message, indexes_);
    if (route && message.type() == RTM_DELROUTE) {
        dump_may_have_gaps_ |= route->prefix.address.family == Family::ipv6;
    } else if (route) {
        has_partial_routes_ |= route->is_main && route->has_other_hops && !route->hops.empty();
        if (!route->obstacle.empty()) {
            ignore("the route to " + to_string(route->prefix), route->obstacle);
        }
        if (!route->hops.empty() && route->hops[0].object != 0 &&
            groups_.expand(route->hops).empty()) {
            route->hops.clear();
        }
    }
    return route && route->is_main ? route : std::nullopt;
}

// Of several with one key, Linux lists first the one that it uses.
void KernelRoutes::take_dumped(const KernelRoute& route) {
    const RouteKey key = key_of(route);
    const bool repeats = std::exchange(last_dumped_, key) == key;
    last_dumped_is_set_ &= repeats;
    if (!route.hops.empty() && !std::exchange(last_dumped_is_set_, true)) {
        set(key, route.hops);
    }
    if (repeats && last_dumped_is_set_) {
        contested_.insert(key);
    }
}

void KernelRoutes::take_new(const KernelRoute& route, u16 flags) {
    const RouteKey key = key_of(route);
    if ((flags & (NLM_F_EXCL | NLM_F_REPLACE)) != 0 && !route.hops.empty()) {
        return set(key, route.hops);
    }
    const NextHops& old = routing_.hops_of(key);
    const bool is_alone = (flags & NLM_F_EXCL) != 0;
    // IPv6 appends a next hop to a route, and reports the whole, with the MTU of the newest.
    const bool is_whole = key.prefix.address.family == Family::ipv6 &&
                          without(old, route.hops).empty() &&
                          (old.empty() || old[0].mtu == route.hops[0].mtu);
    if (old.empty() || is_alone || is_whole) {
        set(key, route.hops);
    }
    wants_dump_ |= !is_alone && !is_whole && !(old.empty() && route.hops.empty());
}

// IPv6 can delete one next hop of a route.
void KernelRoutes::take_deleted(const KernelRoute& route) {
    const RouteKey key = key_of(route);
    const NextHops& old = routing_.hops_of(key);
    if (!route.hops.empty() && without(route.hops, old).empty()) {
        set(key, without(old, route.hops));
    }
}

void KernelRoutes::take_object(const NetlinkMessage& message) {
    KernelObject object = read_object(message, indexes_);
    NextHopGroups::Objects& objects = groups_.objects();
    const NextHops reference{{.object = object.id}};
    const auto old = objects.find(object.id);
    const bool was_ours = !groups_.expand(reference).empty();
    if (message.type() == RTM_DELNEXTHOP) {
        // Its IPv4 routes go with no message.
        wants_dump_ |= groups_.uses_object(object.id);
        objects_changed_ |= groups_.uses_object(object.id);
        objects.erase(object.id);
        return;
    }
    ignore("a next hop", object.obstacle);
    const bool is_changed = old != objects.end() && old->second != object.hops;
    objects_changed_ |= is_changed || (old == objects.end() && groups_.uses_object(object.id));
    objects[object.id] = std::move(object.hops);
    wants_dump_ |= is_changed && was_ours == groups_.expand(reference).empty();
}

void KernelRoutes::set(const RouteKey& key, const NextHops& hops) {
    try {
        routing_.apply(std::array{routing_.change(key, hops)});
    } catch (const std::runtime_error& error) {
        ignore("the route to " + to_string(key.prefix), error.what());
        routing_.commit(std::array{routing_.change(key, {})});
    }
}

void KernelRoutes::ignore(std::string_view what, std::string_view obstacle) {
    if (obstacle.empty()) {
        return;
    }
    context_.counters.add(counter::kernel_routes_ignored);
    if (!logged_.contains(obstacle)) {
        logged_.emplace(obstacle);
        log("cannot follow {} in Linux: {}. Further such routes are not logged, but are counted in "
            "kernel_routes_ignored",
            what, obstacle);
    }
}

}  // namespace surplus

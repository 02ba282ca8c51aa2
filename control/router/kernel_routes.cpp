#include "control/router/kernel_routes.hpp"

#include <linux/nexthop.h>

#include "nodes/router/counters.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

// Each batch takes about a millisecond.
constexpr size_t changes_at_once = 128;
constexpr size_t swept_at_once = 512;
constexpr Duration pause_between_dumps = 50ms;
/// Linux doubles it, and charges about 1 KiB for each message that waits.
constexpr int netlink_queue_bytes = 128 << 20;

NextHops without(NextHops hops, const NextHops& others) {
    std::erase_if(hops, [&](const NextHop& hop) {
        return std::ranges::any_of(others,
                                   [&](const NextHop& other) { return other.leads_like(hop); });
    });
    return hops;
}

/// Of several routes with one key, Linux uses the first that has the highest of these.
int rank_among_equals(const KernelRoute& route) noexcept {
    return is_alive(route.hops) ? route.preference : -2;
}

}  // namespace

KernelRoutes::KernelRoutes(const InterfaceIndexes& indexes, RoutingTable& routing,
                           NextHopGroups& groups, Context& context)
    : indexes_(indexes),
      routing_(routing),
      groups_(groups),
      context_(context),
      changes_(changes_at_once,
               {RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE, RTNLGRP_NEXTHOP, RTNLGRP_LINK,
                RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_NETCONF, RTNLGRP_IPV6_NETCONF},
               netlink_queue_bytes) {
    routing_.to_linux();  // while there is room for it
}

void KernelRoutes::load() {
    begin_dump(false);
    while (phase_ == Phase::dumping) {
        continue_dump();
    }
    dump_began_ = never;  // its sweep ends after the whole start, which says nothing of its cost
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
        if (dump_may_have_gaps_ && !is_repeat_) {
            begin_dump(true);
        } else {
            formerly_contested_.clear();
            std::erase_if(guarded_, [&](const RouteKey& key) { return !contested_.contains(key); });
            other_tables_.sweep();
            phase_ = Phase::sweeping;
        }
    }
    if (phase_ == Phase::sweeping && routing_.sweep(RouteOrigin::kernel, swept_at_once)) {
        end_sweep();
    }
    if (has_changes_ || phase_ != Phase::following) {
        return context_.now;
    }
    refresh_ = other_tables_.has_deletions() ? std::min(refresh_, context_.now) : refresh_;
    const TimePoint due = wants_dump_ ? next_dump_ : std::max(refresh_, rested_);
    // The queue is empty by now, so nothing from before an overrun can follow the dump.
    if (context_.now >= due) {
        begin_dump(false);
    }
    return std::max(due, context_.now);
}

/// A repeat only fills gaps. It marks nothing stale, so it answers no request for a dump.
void KernelRoutes::begin_dump(bool is_repeat) {
    if (!is_repeat) {
        wants_dump_ = true;  // in case this throws
        next_dump_ = context_.now + 1s;
        silent_changes_.reset();
    }
    NextHopGroups::Objects objects;
    ask_kernel({RTM_GETNEXTHOP, native_bytes(nhmsg{})}, [&](const NetlinkMessage& message) {
        KernelObject object = read_object(message, indexes_);
        report("a next hop", object.obstacle);
        silent_changes_.note_object(object.hops);
        objects[object.id] = std::move(object.hops);
    });
    (dump_ ? *dump_ : dump_.emplace(1)).send({RTM_GETROUTE, native_bytes(rtmsg{})});
    context_.counters.add(counter::kernel_routes_dumped);
    if (objects != groups_.objects()) {
        groups_.objects() = std::move(objects);
        groups_.rebuild();
    }
    if (!is_repeat) {
        routing_.mark_stale(RouteOrigin::kernel);
        other_tables_.mark_stale();
        named_elsewhere_.clear();
        wants_dump_ = has_omitted_any_ = false;
        dump_began_ = context_.now;
        refresh_ = never;
    }
    formerly_contested_.merge(contested_);
    contested_.clear();
    last_dumped_.reset();
    dump_may_have_gaps_ = false;
    is_repeat_ = is_repeat;
    phase_ = Phase::dumping;
}

void KernelRoutes::continue_dump() {
    using enum NetlinkSocket::Result;
    auto result = interrupted;
    try {
        result = dump_->receive([&](const NetlinkMessage& message) {
            if (std::optional<KernelRoute> route = read_route(message, indexes_)) {
                note(*route);
                if (route->table == RT_TABLE_MAIN) {
                    take_dumped(std::move(*route));
                }
            }
        });
    } catch (const std::system_error& error) {
        if (logged_.emplace(error.what()).second) {
            log("cannot read Linux's routes, and will try again: {}", error.what());
        }
    }
    if (result != more) {
        if (result != done) {
            dump_.reset();
        }
        next_dump_ = context_.now + pause_between_dumps;
        has_changes_ = true;
        wants_dump_ |= result != done;
        phase_ = result == done ? Phase::catching_up : Phase::following;
    }
}

void KernelRoutes::end_sweep() {
    phase_ = Phase::following;
    // So refreshing takes no more than a tenth of the time.
    rested_ = context_.now + 10 * (context_.now - std::min(dump_began_, context_.now));
    if (!has_omitted_any_ && !omitted_.empty()) {
        omitted_.clear();
        omitted_changed_ = true;
    }
}

void KernelRoutes::take_changes() {
    const auto result = changes_.receive([&](const NetlinkMessage& message) {
        if (message.type() == RTM_NEWROUTE || message.type() == RTM_DELROUTE) {
            take_route(message);
        } else if (message.type() == RTM_NEWNEXTHOP || message.type() == RTM_DELNEXTHOP) {
            take_object(message);
        } else {
            wants_dump_ |= silent_changes_.may_follow(message);
        }
    });
    if (std::exchange(objects_changed_, false)) {
        groups_.rebuild();
    }
    if (result == NetlinkSocket::Result::overrun) {
        context_.counters.add(counter::netlink_overruns);
        wants_dump_ = dump_may_have_gaps_ = true;
    }
    has_changes_ = result != NetlinkSocket::Result::empty;
}

void KernelRoutes::take_route(const NetlinkMessage& message) {
    const bool is_new = message.type() == RTM_NEWROUTE;
    const std::optional<KernelRoute> route = read_route(message, indexes_);
    if (!route) {
        return;
    }
    if (is_new) {
        note(*route);
    } else {
        dump_may_have_gaps_ |= route->key.prefix.address.family == Family::ipv6;
    }
    if (route->table != RT_TABLE_MAIN) {
        if (!is_new) {
            other_tables_.remove(*route);
        }
    } else if (contested_.contains(route->key) || formerly_contested_.contains(route->key)) {
        contest(*route);
    } else if (is_new) {
        take_new(*route, message.flags());
    } else {
        take_deleted(*route);
    }
}

/// For each route that Linux has, whether or not it is used.
void KernelRoutes::note(const KernelRoute& route) {
    silent_changes_.note_route(route.hops);
    if (route.table != RT_TABLE_MAIN) {
        named_elsewhere_.insert(route.hops[0].object);
        return other_tables_.add(route);
    }
    if (!route.obstacle.empty()) {
        report("the route to " + to_string(route.key.prefix), route.obstacle);
    }
    // An advertisement renews a route with no message, even one that has expired.
    if (route.lifetime) {
        const Duration wait = *route.lifetime > Duration{} ? *route.lifetime + 50ms : 1s;
        refresh_ = std::min(refresh_, context_.now + wait);
    }
}

void KernelRoutes::take_dumped(KernelRoute route) {
    if (last_dumped_ && last_dumped_->key == route.key) {
        contested_.insert(route.key);
        if (!forwards(route.hops)) {
            guarded_.insert(route.key);
        }
        if (rank_among_equals(route) <= rank_among_equals(*last_dumped_)) {
            return;
        }
    }
    set(route.key, route.hops);
    last_dumped_ = std::move(route);
}

void KernelRoutes::take_new(const KernelRoute& route, u16 flags) {
    if ((flags & (NLM_F_EXCL | NLM_F_REPLACE)) != 0) {
        return set(route.key, route.hops);
    }
    const NextHops& old = routing_.hops_of(route.key);
    // IPv6 appends a next hop to a route, and reports the whole, with the MTU of the newest.
    const bool is_whole = route.key.prefix.address.family == Family::ipv6 &&
                          without(old, route.hops).empty() &&
                          (old.empty() || old[0].mtu == route.hops[0].mtu);
    if (old.empty() || is_whole) {
        set(route.key, route.hops);
    }
    if (!is_whole) {
        contested_.insert(route.key);
        contest(route);
    }
}

/// Only a dump can tell which of the key's routes Linux uses now. Until then Linux gets the
/// packets, if it may be one by which the router must not forward them.
void KernelRoutes::contest(const KernelRoute& route) {
    wants_dump_ = true;
    if (!forwards(route.hops)) {
        guarded_.insert(route.key);
    }
    if (guarded_.contains(route.key)) {
        set(route.key, {{.type = RouteType::to_linux}});
    }
}

bool KernelRoutes::forwards(const NextHops& hops) const {
    return std::ranges::all_of(groups_.expand(hops), has_next_hop, &NextHop::type);
}

// IPv6 can delete one next hop of a route. While catching up, the table may be ahead of a message.
void KernelRoutes::take_deleted(const KernelRoute& route) {
    const NextHops& old = routing_.hops_of(route.key);
    if (without(route.hops, old).empty()) {
        set(route.key, without(old, route.hops));
    } else {
        wants_dump_ |= !old.empty() && phase_ != Phase::catching_up;
    }
}

void KernelRoutes::take_object(const NetlinkMessage& message) {
    KernelObject object = read_object(message, indexes_);
    NextHopGroups::Objects& objects = groups_.objects();
    const bool is_used = groups_.uses_object(object.id);
    if (message.type() == RTM_DELNEXTHOP) {
        // Its IPv4 routes go with no message.
        wants_dump_ |= is_used;
        refresh_ = named_elsewhere_.contains(object.id) ? context_.now : refresh_;
        objects_changed_ |= is_used;
        objects.erase(object.id);
        return;
    }
    report("a next hop", object.obstacle);
    silent_changes_.note_object(object.hops);
    const auto old = objects.find(object.id);
    objects_changed_ |= old != objects.end() ? old->second != object.hops : is_used;
    objects[object.id] = std::move(object.hops);
}

/// A route for which there is no room must not leave its packets to a less specific one.
void KernelRoutes::set(const RouteKey& key, const NextHops& hops) {
    RoutingTable::Change change{key, nullptr};
    const auto give_up = [&](const std::runtime_error& error) {
        report("the route to " + to_string(key.prefix), error.what());
        refresh_ = std::min(refresh_, context_.now + 10s);
    };
    try {
        change = routing_.change(key, hops);
    } catch (const std::runtime_error& error) {
        give_up(error);
        change.group = routing_.to_linux();
    }
    try {
        routing_.apply({&change, 1});
    } catch (const std::runtime_error& error) {
        give_up(error);
        routing_.commit(std::array{routing_.change(key, {})});
        const auto [around, is_first] = omitted_.try_emplace(key.prefix.address.family, key.prefix);
        const Prefix wider = enclosing_prefix(around->second, key.prefix);
        omitted_changed_ |= std::exchange(around->second, wider) != wider || is_first;
        has_omitted_any_ = true;
    }
}

void KernelRoutes::report(const std::string& what, std::string_view obstacle) {
    if (obstacle.empty()) {
        return;
    }
    context_.counters.add(counter::kernel_routes_ignored);
    if (!logged_.contains(obstacle)) {
        logged_.emplace(obstacle);
        log("cannot follow {} in Linux, so its packets are handed to Linux: {}. Further such "
            "routes "
            "are not logged, but are counted in kernel_routes_ignored",
            what, obstacle);
    }
}

}  // namespace surplus

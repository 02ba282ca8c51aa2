#pragma once

#include <set>

#include "control/router/other_tables.hpp"
#include "control/router/routing_table.hpp"
#include "control/router/silent_changes.hpp"

namespace surplus {

/// Keeps the routes of origin `kernel` equal to Linux's main table, a small batch at a time.
///
/// Notifications are enough most of the time. Where they are not, all routes are dumped: at the
/// start, after an overrun or a silent change, when a route expires, and when two routes have one
/// prefix and metric, so that their order decides. The notifications that queue up during a dump
/// are applied after it. Then the routes that were in neither are swept away, and until then they
/// go on forwarding. The causes of silent changes come on the same socket as the routes, so that
/// they are seen in Linux's order.
class KernelRoutes : Pinned {
public:
    /// `indexes` may change, and `request_dump` must then follow.
    KernelRoutes(const InterfaceIndexes& indexes, RoutingTable& routing, NextHopGroups& groups,
                 Context& context);

    /// When this is readable, call `notice`.
    int fd() const noexcept { return changes_.fd(); }
    void notice() noexcept { has_changes_ = true; }
    void request_dump() noexcept { wants_dump_ = has_changes_ = true; }

    /// Reads the whole table, with no pause.
    void load();
    /// Does one batch. Returns when there is more, unless `fd` becomes readable.
    TimePoint serve();

    OtherTables& other_tables() noexcept { return other_tables_; }
    /// Whether those or `omitted` have changed since the last call.
    bool take_table_changes() noexcept {
        return other_tables_.take_changes() || std::exchange(omitted_changed_, false);
    }
    /// For each IP version, a prefix around all the routes for which there has been no room.
    const std::map<Family, Prefix>& omitted() const noexcept { return omitted_; }

private:
    enum class Phase : u8 { following, dumping, catching_up, sweeping };

    void begin_dump(bool is_repeat);
    void continue_dump();
    void end_sweep();
    void take_changes();
    void take_route(const NetlinkMessage& message);
    void take_dumped(KernelRoute route);
    void take_new(const KernelRoute& route, u16 flags);
    void take_deleted(const KernelRoute& route);
    void take_object(const NetlinkMessage& message);
    void contest(const KernelRoute& route);
    bool forwards(const NextHops& hops) const;
    void note(const KernelRoute& route);
    void set(const RouteKey& key, const NextHops& hops);
    void report(const std::string& what, std::string_view obstacle);

    const InterfaceIndexes& indexes_;
    RoutingTable& routing_;
    NextHopGroups& groups_;
    Context& context_;
    NetlinkSocket changes_;
    std::optional<NetlinkSocket> dump_;  // it stays open, unless a dump is given up
    SilentChanges silent_changes_;

    Phase phase_ = Phase::following;
    bool has_changes_ = false;
    bool wants_dump_ = false;
    bool objects_changed_ = false;
    /// Linux's IPv6 dump can skip routes if others are deleted meanwhile. It is then repeated once.
    bool dump_may_have_gaps_ = false;
    bool is_repeat_ = false;
    TimePoint dump_began_{};
    TimePoint next_dump_{};
    /// A dump for no message: a route expires, or there may be room again. It waits for `rested_`.
    TimePoint refresh_ = never;
    TimePoint rested_{};
    std::optional<KernelRoute> last_dumped_;  // the best with its key
    /// Linux has several routes with each of these keys, or had when the last dump began.
    std::set<RouteKey> contested_;
    std::set<RouteKey> formerly_contested_;
    /// Those of them that have a route which the router must not forward by another.
    std::set<RouteKey> guarded_;

    OtherTables other_tables_;
    std::set<u32> named_elsewhere_;  // the objects that their routes use
    bool omitted_changed_ = false;
    std::map<Family, Prefix> omitted_;
    bool has_omitted_any_ = false;  // since the last dump began
    std::set<std::string, std::less<>> logged_;
};

}  // namespace surplus

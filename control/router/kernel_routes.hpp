#pragma once

#include <set>

#include "control/router/route_messages.hpp"
#include "control/router/routing_table.hpp"

namespace surplus {

/// Keeps the routes of origin `kernel` equal to Linux's main table, a small batch at a time.
///
/// Notifications are enough most of the time. Where they are not, all routes are dumped: at the
/// start, after an overrun, when Linux removes routes without a word, as it does with a link or an
/// address, and when two routes have one prefix and metric, so that their order decides. The
/// notifications that queue up during a dump are applied after it. Then the routes that were in
/// neither are swept away, and until then they go on forwarding.
class KernelRoutes : Pinned {
public:
    /// `indexes` may change, and `request_dump` must then follow.
    KernelRoutes(const InterfaceIndexes& indexes, RoutingTable& routing, NextHopGroups& groups,
                 Context& context);

    /// When this is readable, call `notice`.
    int fd() const noexcept { return changes_.fd(); }
    void notice() noexcept { has_changes_ = true; }
    void request_dump() noexcept { wants_dump_ = has_changes_ = true; }
    /// Whether any link or address may matter: Linux kills and revives next hops by them in
    /// silence.
    bool depends_on_all_links() const noexcept { return has_partial_routes_; }

    /// Reads the whole table, with no pause.
    void load();
    /// Does one batch. Returns when there is more, unless `fd` becomes readable.
    TimePoint serve();

private:
    enum class Phase : u8 { following, dumping, catching_up, sweeping };

    void begin_dump();
    void continue_dump();
    void take_changes();
    void take_dumped(const KernelRoute& route);
    void take_new(const KernelRoute& route, u16 flags);
    void take_deleted(const KernelRoute& route);
    void take_object(const NetlinkMessage& message);
    std::optional<KernelRoute> read(const NetlinkMessage& message);
    void set(const RouteKey& key, const NextHops& hops);
    void ignore(std::string_view what, std::string_view obstacle);

    const InterfaceIndexes& indexes_;
    RoutingTable& routing_;
    NextHopGroups& groups_;
    Context& context_;
    NetlinkSocket changes_;
    std::optional<NetlinkSocket> dump_;

    Phase phase_ = Phase::following;
    bool has_changes_ = false;
    bool wants_dump_ = false;
    bool has_partial_routes_ = false;
    bool objects_changed_ = false;
    /// Linux's IPv6 dump can skip routes if others are deleted meanwhile. It is then repeated once.
    bool dump_may_have_gaps_ = false;
    bool is_repeat_ = false;
    TimePoint next_dump_{};
    std::optional<RouteKey> last_dumped_;
    bool last_dumped_is_set_ = false;
    std::set<RouteKey> contested_;  // Linux has several routes with each of these
    std::set<std::string, std::less<>> logged_;
};

}  // namespace surplus

#pragma once

#include <map>
#include <set>

#include "os/event_loop.hpp"
#include "os/resolver.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// The addresses of the DNS names that rules have as `remote`. getaddrinfo gives no TTL, so each
/// name is looked up at an interval. Each change is logged.
class NameTable : Pinned {
public:
    using Query = Resolver::Query;

    static constexpr size_t max_addresses = 64;  ///< Per name; half for each IP version.

    struct Status {
        std::vector<Address> addresses{};
        std::string error{};

        /// "pending", "resolved", "stale" or "failed".
        std::string_view state() const noexcept;
        bool operator==(const Status&) const = default;
    };

    NameTable(EventLoop& loop, Duration interval);
    ~NameTable();

    bool empty() const noexcept { return entries_.empty(); }
    /// A name that is not in the table is pending.
    const Status& status_of(const Query& query) const;

    /// Calls `visit(query, status)` for each name.
    void each(const auto& visit) const {
        for (const auto& [query, entry] : entries_) {
            visit(query, entry.status);
        }
    }

    /// Replaces the set of names. Those that were already in it keep their addresses.
    void set_names(const std::set<Query>& queries);
    /// Makes every look-up due.
    void refresh() noexcept;

    /// Starts a few of the look-ups that are due. Returns the time at which to call again.
    TimePoint start_lookups(TimePoint now);
    bool has_answers() const noexcept { return has_answers_; }
    /// Returns whether any name's addresses have changed.
    bool take_answers(TimePoint now);
    /// Blocks until no name is pending, or for `longest`.
    void await_answers(Duration longest);

private:
    struct Entry {
        Status status{};
        TimePoint due{};                     ///< `never` during a look-up.
        std::optional<TimePoint> started{};  ///< Of the look-up that is under way.
        Duration backoff{};
        bool is_slow = false;  ///< The last look-up took over a second.
    };

    void schedule(Entry& entry, bool has_failed, TimePoint now) noexcept;

    EventLoop& loop_;
    const Duration interval_;
    Resolver resolver_;
    std::map<Query, Entry> entries_;
    TimePoint next_start_ = never;
    bool has_answers_ = false;
};

}  // namespace surplus

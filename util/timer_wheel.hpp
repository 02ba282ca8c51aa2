#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "util/index_list.hpp"
#include "util/time_point.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

/// One timer for each entry of a table, to the millisecond, in ten bytes each; an `rte_timer` takes
/// over a hundred. A timer that is set beyond the wheel's span fires early, to be set again.
class TimerWheel {
public:
    static constexpr Duration tick = std::chrono::milliseconds{1};
    static constexpr Duration::rep span = 8192;

    explicit TimerWheel(size_t entries) : links_(entries), lists_(span + 2), list_of_(entries) {}

    void set(Index entry, TimePoint due) noexcept {
        const TimePoint latest = std::min(due, time_of(cursor_ + span - 1));
        const auto at = std::chrono::ceil<std::chrono::milliseconds>(latest.since_origin()) / tick;
        move(entry, static_cast<u16>(1 + std::max(at, cursor_) % span));
    }

    void cancel(Index entry) noexcept { move(entry, none); }

    /// Puts an entry that is due at the end of a queue, to wait its turn for something scarce.
    void defer(Index entry) noexcept { move(entry, deferred); }
    bool is_deferred(Index entry) const noexcept { return list_of_[entry] == deferred; }
    Index first_deferred() const noexcept { return lists_[deferred].oldest; }

    /// An entry whose timer has run out, or 0. The caller sets, cancels or defers it.
    Index first_due(TimePoint now) noexcept {
        while (slot(cursor_).oldest == 0 && time_of(cursor_ + 1) <= now) {
            ++cursor_;
        }
        return time_of(cursor_) <= now ? slot(cursor_).oldest : 0;
    }

    /// How long ago the timers that `first_due` is at ran out.
    Duration lag(TimePoint now) const noexcept { return now - time_of(cursor_); }

    /// When the next timer runs out, or `latest` if that is sooner.
    TimePoint next_due(TimePoint latest) noexcept {
        Duration::rep at = cursor_;
        while (slot(at).oldest == 0 && time_of(at) < latest) {
            ++at;
        }
        return std::min(time_of(at), latest);
    }

private:
    static constexpr u16 none = 0;
    static constexpr u16 deferred = span + 1;

    static TimePoint time_of(Duration::rep ticks) noexcept { return TimePoint{ticks * tick}; }
    IndexList& slot(Duration::rep at) noexcept { return lists_[1 + at % span]; }

    void move(Index entry, u16 to) noexcept {
        const auto links = [this](Index index) -> Links& { return links_[index]; };
        if (const u16 from = std::exchange(list_of_[entry], to); from != none) {
            lists_[from].remove(entry, links);
        }
        if (to != none) {
            lists_[to].append(entry, links);
        }
    }

    ZeroedArray<Links> links_;
    std::vector<IndexList> lists_;
    ZeroedArray<u16> list_of_;
    Duration::rep cursor_ = 0;
};

}  // namespace surplus

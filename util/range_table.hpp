// Ranked ranges of 16-bit numbers, which are written once into an array of words as disjoint
// intervals. Each interval has the lowest rank among the ranges that cover it.
#pragma once

#include <algorithm>
#include <queue>
#include <vector>

#include "util/bytes.hpp"

namespace surplus::range_table {

/// The words of a table: the lowest rank of all, a count, and each interval's start and rank.
enum Table : u32 { least = 0, count = 1, intervals = 2 };

inline constexpr u32 no_rank = UINT32_MAX;

struct Range {
    u16 first;
    u16 last;
    u32 rank;
};

/// The lowest rank among the ranges that hold `number`, in at most 16 steps.
[[gnu::always_inline]] inline u32 find(const u32* table, u16 number) noexcept {
    const u32* interval = table + intervals;
    for (u32 left = table[count]; left > 1; left -= left / 2) {
        const u32* middle = interval + left / 2 * 2;
        interval = middle[0] <= number ? middle : interval;
    }
    return interval[1];
}

/// Calls `visit(range)` for each interval that has a rank, until that returns false.
template <class Visit>
void each(const u32* table, Visit visit) noexcept {
    const u32* interval = table + intervals;
    for (u32 left = table[count]; left != 0; --left, interval += 2) {
        const auto last = static_cast<u16>(left > 1 ? interval[2] - 1 : UINT16_MAX);
        if (interval[1] != no_rank &&
            !visit(Range{static_cast<u16>(interval[0]), last, interval[1]})) {
            return;
        }
    }
}

/// Returns the place of the new table. There is at least one range.
inline u32 append(std::vector<u32>& words, std::span<Range> ranges) {
    const size_t table = words.size();
    words.insert(words.end(), {std::ranges::min(ranges, {}, &Range::rank).rank, 0});
    std::ranges::sort(ranges, {}, &Range::first);
    const auto ranks_after = [](const Range& one, const Range& other) {
        return one.rank > other.rank;
    };
    std::priority_queue<Range, std::vector<Range>, decltype(ranks_after)> begun;
    for (u32 start = 0; start <= UINT16_MAX;) {
        for (; !ranges.empty() && ranges.front().first == start; ranges = ranges.subspan(1)) {
            begun.push(ranges.front());
        }
        while (!begun.empty() && begun.top().last < start) {
            begun.pop();
        }
        const Range best = begun.empty() ? Range{0, UINT16_MAX, no_rank} : begun.top();
        if (start == 0 || best.rank != words.back()) {
            words.insert(words.end(), {start, best.rank});
            ++words[table + count];
        }
        start = std::min<u32>(best.last + 1, ranges.empty() ? UINT32_MAX : ranges.front().first);
    }
    return static_cast<u32>(table);
}

}  // namespace surplus::range_table

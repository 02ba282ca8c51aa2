#include "control/endpoint/size_history.hpp"

#include <gtest/gtest.h>

namespace surplus {
namespace {

using namespace std::chrono_literals;

std::vector<u16> sizes_after(const std::vector<std::pair<Duration, u16>>& events) {
    SizeHistory history;
    for (const auto& [time, size] : events) {
        history.record(TimePoint{} + 1h + time, size);
    }
    std::vector<u16> sizes;
    std::ranges::transform(history.changes(), std::back_inserter(sizes),
                           &SizeHistory::Change::size);
    return sizes;
}

TEST(SizeHistory, KeepsOnlyTheEndOfASearch) {
    EXPECT_EQ(sizes_after({{0ms, 1200}, {20ms, 1350}, {40ms, 1357}, {5s, 1357}}),
              std::vector<u16>{1357});
}

TEST(SizeHistory, ForgetsABriefFallButNotWhatCameBefore) {
    EXPECT_EQ(sizes_after({{0s, 1357}, {5s, 1200}, {5100ms, 1357}, {5200ms, 0}}),
              (std::vector<u16>{1357, 0}));
}

TEST(SizeHistory, KeepsTheLastEightSizes) {
    std::vector<std::pair<Duration, u16>> events;
    for (u16 size = 1; size <= 10; ++size) {
        events.emplace_back(size * 2s, size);
    }
    EXPECT_EQ(sizes_after(events), (std::vector<u16>{3, 4, 5, 6, 7, 8, 9, 10}));
}

}  // namespace
}  // namespace surplus

#include "pipeline/moderation.hpp"

#include <gtest/gtest.h>

namespace surplus {
namespace {

/// In how many of a hundred sleeps a worker pauses, once it has seen as many.
int pauses(u64 batch, std::chrono::microseconds gap) {
    Moderation moderation;
    TimePoint now{std::chrono::hours{1}};
    int count = 0;
    for (u64 sleep = 1; sleep <= 200; ++sleep) {
        now += gap;
        count += moderation.should_pause(sleep * batch, now) && sleep > 100;
    }
    return count;
}

TEST(Moderation, PausesOnlyWhileManyPacketsComeInSmallBatches) {
    using namespace std::chrono_literals;
    EXPECT_EQ(pauses(1, 50us), 100);
    EXPECT_EQ(pauses(1, 100us), 0);
    EXPECT_EQ(pauses(20, 5000us), 0);
    EXPECT_EQ(pauses(64, 50us), 0);
}

}  // namespace
}  // namespace surplus

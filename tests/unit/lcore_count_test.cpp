#include "pipeline/lcore_count.hpp"

#include <gtest/gtest.h>

namespace surplus {
namespace {

TEST(LcoreCount, ReadsEachWayToNameLcores) {
    EXPECT_EQ(count_lcores({"-l", "0,2-5", "-m", "64"}), 5);
    EXPECT_EQ(count_lcores({"--log-level=7", "-l10-11"}), 2);
    EXPECT_EQ(count_lcores({"-c", "0xf1"}), 5);
    EXPECT_EQ(count_lcores({"-c3"}), 2);
    EXPECT_EQ(count_lcores({"--lcores=(0-3)@(0,1)"}), 4);
    EXPECT_EQ(count_lcores({"--lcores", "1,2@(5-7),(3-5)@(0,2),7-8@1-3"}), 7);
    EXPECT_EQ(count_lcores({"--lcores=0@(", "-l"}), 1);
}

}  // namespace
}  // namespace surplus

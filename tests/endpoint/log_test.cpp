// How much the endpoint logs.
#include <fmt/ranges.h>

#include "tests/endpoint/pair.hpp"

namespace surplus::simulation {
namespace {

struct OneShotFlows : testing::TestWithParam<std::tuple<Hop, EndpointRule::Apc, Duration>> {};

TEST_P(OneShotFlows, LogUnderTenLinesInAnHour) {
    const auto& [hop, apc, interval] = GetParam();
    Pair pair{hop, 10ms, {.apc = apc}};
    for (u16 port = 1024; pair.now < TimePoint{1h}; ++port) {
        pair.send({.source_port = port, .size = 60, .reply_size = 3000});
        pair.run_for(interval);
    }
    EXPECT_EQ(pair.lost_since(0), 0);
    for (const Appliance* end : {&pair.near(), &pair.far()}) {
        EXPECT_FALSE(end->log.empty());
        EXPECT_LT(end->log.size(), 10) << fmt::format("{}", fmt::join(end->log, "\n"));
    }
}

TEST(Log, HasEachOutageOfAPeerThatIsHelpedOnDemand) {
    Pair pair{{}, 10ms, {.apc = EndpointRule::Apc::on}};
    const auto latest_line_after_traffic = [&] {
        pair.lost_of(Sending{}, 10, 10s);
        return pair.near().log.back();
    };
    for (int outage = 0; outage < 3; ++outage) {
        EXPECT_NE(latest_line_after_traffic().find("helping"), std::string::npos);
        pair.hop().loss = 1;
        EXPECT_NE(latest_line_after_traffic().find("stopped answering"), std::string::npos);
        pair.hop().loss = 0;
    }
}

INSTANTIATE_TEST_SUITE_P(OnAnUnchangingPath, OneShotFlows,
                         testing::Combine(testing::Values(Hop{}, black_hole),
                                          testing::Values(EndpointRule::Apc::off,
                                                          EndpointRule::Apc::on),
                                          testing::Values(Duration{2s}, 90s, 11min)));

}  // namespace
}  // namespace surplus::simulation

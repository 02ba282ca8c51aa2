// What a change of the path or the peer costs, with the default timers.
#include <gtest/gtest.h>

#include "tests/endpoint/pair.hpp"

namespace surplus::simulation {
namespace {

struct Traffic {
    Sending sending;
    int per_second;
};

std::vector<Traffic> busy_flows() {
    std::vector<Traffic> all;
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        for (const size_t size : {1400, 1452, 1472, 4000}) {
            for (const int per_second : {10, 20, 500}) {
                all.push_back({{.family = family, .size = size}, per_second});
            }
        }
    }
    return all;
}

TEST(Changes, ASilentShrinkCostsABusyFlowUnderASecond) {
    for (const auto& [sending, per_second] : busy_flows()) {
        for (const Duration rtt : {1ms, 40ms, 150ms}) {
            // From a healthy path, and from one that is being helped.
            for (Duration phase{}; phase < 800ms; phase += per_second > 100 ? 500ms : 130ms) {
                Pair pair{phase < 400ms ? Hop{} : fragment_filter, rtt};
                pair.lost_of(sending, per_second, 2s + phase);
                const size_t before = pair.fates.size();
                pair.hop() = black_hole;
                pair.lost_of(sending, per_second, 7s);
                pair.run_for(2s);
                EXPECT_LE(pair.lost_since(before), per_second) << sending.size << ' ' << rtt / 1ms;
                EXPECT_EQ(pair.path().view().size, 1357);
            }
        }
    }
}

TEST(Changes, AShrinkBelowTheBaseSizeCostsNoMore) {
    Pair pair;
    pair.lost_of(Sending{}, 20, 2s);
    pair.hop().mtu = 700;
    pair.hop().is_silent = true;
    EXPECT_LE(pair.lost_of(Sending{}, 20, 10s), 20);
    EXPECT_EQ(pair.path().view().size, 700);
}

TEST(Changes, AShrinkIsFoundThoughOnlySomeDatagramsOfAFlowMeetIt) {
    for (const bool sets_df : {false, true}) {
        Pair pair;
        size_t count = 0;
        const auto next = [&] {
            return Sending{.size = ++count % 5 == 0 ? 4000U : 1250U, .sets_df = sets_df};
        };
        pair.lost_of(next, 20, 2s);
        pair.hop() = black_hole;
        EXPECT_LE(pair.lost_of(next, 20, 10s), 4);
    }
}

TEST(Changes, ACheckNeverTakesTheRoomOfTheOriginOption) {
    Pair pair{{}, 10ms, {.apc = EndpointRule::Apc::on}};
    pair.layout.behind_far = {.mtu = 1400, .is_silent = true};
    size_t count = 0;
    const auto next = [&] {
        return Sending{.size = ++count % 7 == 0 ? 65507U : 100U, .host_mtu = 1400};
    };
    EXPECT_EQ(pair.lost_of(next, 10, 20s), 0);
}

TEST(Changes, APeersCrashCostsABusyFlowUnderASecond) {
    for (const auto& [sending, per_second] : busy_flows()) {
        for (const Duration rtt : {1ms, 40ms, 150ms}) {
            for (Duration phase{}; phase < 400ms; phase += 130ms) {
                Pair pair{{}, rtt, {.apc = EndpointRule::Apc::on}};
                pair.lost_of(sending, per_second, 2s + phase);
                pair.kill_far();
                pair.lost_of(sending, per_second, 5s);
                pair.run_for(1s);
                EXPECT_LE(pair.lost_since(0), per_second) << sending.size << ' ' << rtt / 1ms;
                EXPECT_EQ(pair.path().state(), dplpmtud::State::disabled);
                EXPECT_TRUE(pair.unsent.empty() || pair.unsent.back().time < pair.now - 4s);
            }
        }
    }
}

TEST(Changes, ShortOutagesDoNotSlowTheNoticeOfACrash) {
    Pair pair{{}, 10ms, {.apc = EndpointRule::Apc::on}};
    for (int outage = 0; outage < 3; ++outage) {
        pair.lost_of(Sending{}, 20, 3s);
        pair.hop().loss = 1;
        pair.lost_of(Sending{}, 20, 1s);
        pair.hop().loss = 0;
    }
    pair.lost_of(Sending{}, 20, 3s);
    pair.kill_far();
    EXPECT_LE(pair.lost_of(Sending{}, 20, 10s), 20);
}

TEST(Changes, AnEmptyDatagramNeverCarriesACheck) {
    Pair pair{{}, 10ms, {.apc = EndpointRule::Apc::on}};
    pair.lost_of({.size = 0}, 20, 5s);
    pair.run_for(1s);
    EXPECT_EQ(pair.empty_arrivals, 100);
}

TEST(Changes, APathThatBeginsToDropOptionsCostsSmallDatagramsUnderASecond) {
    Pair pair{{}, 10ms, {.peer = EndpointRule::Peer::known, .apc = EndpointRule::Apc::on}};
    pair.lost_of({.size = 100}, 10, 2s);
    pair.hop().surplus = Hop::Surplus::is_dropped;
    EXPECT_LE(pair.lost_of({.size = 100}, 10, 30s), 10);
}

TEST(Changes, WatchingABusyHealthyPathTakesUnderSixtyKilobitsASecond) {
    for (const auto& [sending, per_second] : busy_flows()) {
        Pair pair;
        pair.lost_of(sending, per_second, 2s);
        size_t cost = 0;
        pair.wiretap = [&](const Frame& frame) {
            const std::optional<Flow> flow = flow_in(frame);
            cost +=
                flow && flow->destination_port == peering::default_port ? frame.size() + 300 : 0;
        };
        pair.lost_of(sending, per_second, 20s);
        EXPECT_GT(cost, 0);
        EXPECT_LT(cost * 8 / 20, 60'000);
    }
}

TEST(Changes, ProbesAndAnswersAreUnderTwoPercentOfABusyFlowThatIsHelped) {
    for (const auto& [sending, per_second] : busy_flows()) {
        Pair pair{black_hole};
        pair.lost_of(sending, per_second, 10s);
        const size_t probes = pair.near().count(counter::probe_sent);
        const size_t in_data = pair.near().count(counter::probe_in_data);
        const size_t answers = pair.near().count(counter::answer_accepted);
        EXPECT_EQ(pair.lost_of(sending, per_second, 20s), 0);
        const size_t cost = (pair.near().count(counter::probe_sent) - probes) * 1357 +
                            (pair.near().count(counter::probe_in_data) - in_data) * 9 +
                            (pair.near().count(counter::answer_accepted) - answers) * 65;
        EXPECT_GT(cost, 0);
        EXPECT_LT(cost * 50, sending.size * per_second * 20) << sending.size << ' ' << per_second;
    }
}

TEST(Changes, APlannedStopCostsNothingAtAnyRate) {
    for (const Duration gap : {2ms, 50ms, 900ms, 3900ms, 4900ms, 7000ms}) {
        for (const Duration rtt : {1ms, 250ms}) {
            Pair pair{{}, rtt, {.apc = EndpointRule::Apc::on}};
            for (TimePoint time = pair.now; time < TimePoint{30s}; time += gap) {
                pair.at(time, [&] { pair.send({}); });
            }
            pair.run_until(TimePoint{15s});
            pair.stop_far();
            pair.run_for(1s);
            EXPECT_FALSE(pair.has_far());
            pair.run_until(TimePoint{31s});
            EXPECT_EQ(pair.lost_since(0), 0) << gap / 1ms;
            EXPECT_GT(pair.near().count(counter::split), 1);
            EXPECT_TRUE(pair.unsent.empty());
        }
    }
}

TEST(Changes, AFlowThatResumesAsksBeforeItSplits) {
    for (const bool peer_is_gone : {false, true}) {
        Pair pair{{}, 10ms, {.apc = EndpointRule::Apc::on}};
        pair.lost_of(Sending{}, 20, 5s);
        pair.run_for(1s);
        peer_is_gone ? pair.kill_far() : void(pair.hop() = black_hole);
        pair.run_for(5s);
        EXPECT_TRUE(pair.carries({}));
    }
}

TEST(Changes, AnOperatorCanAskForGreetingsAndProbesNow) {
    Pair pair{black_hole};
    pair.kill_far();
    pair.lost_of(Sending{}, 10, 20s);
    pair.start_far();
    EXPECT_EQ(pair.near().control().probe_now(Prefix::parse("10.0.3.0/24")), 0);
    EXPECT_EQ(pair.near().control().probe_now(Prefix::parse("10.0.2.0/24")), 1);
    pair.wake_near();
    pair.run_for(200ms);
    EXPECT_EQ(pair.lost_of(Sending{}, 10, 6s), 0);

    pair.hop().mtu = 1444;
    pair.near().control().probe_now({});
    pair.wake_near();
    pair.run_for(1s);
    EXPECT_EQ(pair.path().view().size, 1444);
    EXPECT_EQ(pair.peer().pmtu(), 1444);
}

TEST(Silence, UnderPeerKnownDrawsEightProbesInTheFirstMinuteHoweverManyFlowsThereAre) {
    Pair pair{{}, 10ms, {.peer = EndpointRule::Peer::known}};
    pair.kill_far();
    u16 port = 30000;
    const auto next = [&] {
        return Sending{.source_port = static_cast<u16>(++port % 500 + 30000)};
    };
    EXPECT_EQ(pair.lost_of(next, 20, 1min), 0);
    EXPECT_LE(pair.unsent.size(), 8);
    EXPECT_EQ(pair.lost_of(next, 20, 9min), 0);
    EXPECT_LE(pair.unsent.size(), 13);
    EXPECT_GT(pair.unsent.size(), 8);
}

TEST(PmtuCache, SettlesAOneShotFlowWithOneProbe) {
    Pair pair{black_hole};
    pair.lost_of(Sending{}, 20, 5s);
    const size_t before = pair.near().count(counter::probe_sent);
    u16 port = 30000;
    EXPECT_EQ(pair.lost_of([&] { return Sending{.source_port = ++port}; }, 20, 10s), 0);
    pair.run_for(10s);
    EXPECT_EQ(pair.near().count(counter::probe_sent) - before, 200);
}

TEST(PmtuCache, ForgetsASizeThatItsOwnSearchRefutes) {
    Pair pair{{.mtu = 1250, .is_silent = true, .drops_fragments = true}};
    pair.lost_of(Sending{}, 20, 600ms);
    ASSERT_EQ(pair.path().view().size, 1250);
    pair.hop() = black_hole;
    pair.lost_of(Sending{}, 20, 6s);
    ASSERT_TRUE(pair.carries({.source_port = 30000}));
    EXPECT_EQ(pair.near().control().paths()[2].view().size, 1357);
}

TEST(Errors, AboutASplitDatagramReachItsSenderOnce) {
    for (const auto& [family, wraps] : {std::pair{Family::ipv4, false},
                                        {Family::ipv6, false},
                                        {Family::ipv4, true},
                                        {Family::ipv6, true}}) {
        Pair pair{black_hole, 10ms, {.wraps = wraps}};
        pair.hop().surplus = wraps ? Hop::Surplus::is_dropped : Hop::Surplus::passes;
        pair.layout.has_nat = true;
        EXPECT_TRUE(pair.carries({.family = family}));
        EXPECT_FALSE(pair.carries({.family = family, .hop_limit = 1}));
        EXPECT_EQ(pair.fates.back().errors, 1);
        EXPECT_EQ(pair.corrupt, 0);
    }
}

// Without FRAG nothing would arrive. With it a datagram needs all its three pieces.
TEST(RandomLoss, IsNoBlackHole) {
    for (const auto& [loss, share_exact] : {std::pair{0.01, 0.995}, {0.05, 0.98}, {0.15, 0.75}}) {
        Hop lossy = black_hole;
        lossy.loss = loss;
        double samples = 0;
        double exact = 0;
        double arrived = 0;
        for (u64 seed = 0; seed < 20; ++seed) {
            Pair pair{lossy, 10ms, {}, seed << 32};
            for (TimePoint time{20s + 25ms}; time < TimePoint{2min}; time += 50ms, ++samples) {
                pair.at(time, [&] { exact += pair.path().view().size == 1357 ? 1 : 0; });
            }
            arrived += 1 - static_cast<double>(pair.lost_of(Sending{}, 20, 2min)) / 2400;
        }
        EXPECT_GE(exact / samples, share_exact) << loss;
        EXPECT_GE(arrived / 20, 0.95 * std::pow(1 - loss, 3)) << loss;
    }
}

}  // namespace
}  // namespace surplus::simulation

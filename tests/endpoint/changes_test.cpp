// What a change of the path or the peer costs, with the default timers.
#include <gtest/gtest.h>

#include "tests/endpoint/network.hpp"

namespace surplus::simulation {
namespace {

const Hop black_hole{.mtu = 1357, .is_silent = true, .drops_fragments = true};

/// One hop between a pair.
struct Pair : Network {
    explicit Pair(const Hop& initial = {}, Duration rtt = 10ms, EndpointRule rule = {},
                  u64 seed = 1)
        : Network({.vlans = {{{{initial}, rtt / 2}}}, .rule = std::move(rule)}, seed) {
        start_near();
        start_far();
    }

    Hop& hop() { return layout.vlans[0][0].hops[0]; }

    /// Sends at a rate for a time, and returns how many of those datagrams are lost.
    size_t lost_of(const std::function<Sending()>& next, int per_second, Duration span) {
        const size_t first = fates.size();
        for (TimePoint time = now; time < now + span; time += Duration{1s} / per_second) {
            at(time, [this, &next] { send(next()); });
        }
        const TimePoint end = now + span;
        run_until(end - 1ns);
        return lost_since(first, end - 500ms);
    }

    size_t lost_since(size_t first, TimePoint sent_before = never) const {
        return std::ranges::count_if(std::span{fates}.subspan(first), [&](const Fate& fate) {
            return fate.arrivals == 0 && fate.sent < sent_before;
        });
    }

    size_t lost_of(const Sending& sending, int per_second, Duration span) {
        return lost_of([&] { return sending; }, per_second, span);
    }

    bool carries(const Sending& sending) {
        send(sending);
        run_for(400ms);
        return fates.back().arrivals == 1;
    }

    const FlowPath& path() { return near().paths()[1]; }
};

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
            for (Duration phase{}; phase < 400ms; phase += 130ms) {
                Pair pair{{}, rtt};
                pair.lost_of(sending, per_second, 2s + phase);
                const size_t before = pair.fates.size();
                pair.hop() = black_hole;
                pair.lost_of(sending, per_second, 10s);
                pair.run_for(1s);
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
            }
        }
    }
}

TEST(Changes, ShortOutagesDoNotSlowTheNoticeOfACrash) {
    Pair pair;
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
    EXPECT_EQ(pair.empty_datagrams.size(), 100);
}

TEST(Changes, APathThatBeginsToDropOptionsCostsSmallDatagramsUnderASecond) {
    Pair pair{{}, 10ms, {.peer = EndpointRule::Peer::known, .apc = EndpointRule::Apc::on}};
    pair.lost_of({.size = 100}, 10, 2s);
    pair.hop().surplus = Hop::Surplus::is_dropped;
    EXPECT_LE(pair.lost_of({.size = 100}, 10, 30s), 10);
}

TEST(Changes, ProbesAndAnswersAreUnderTwoPercentOfABusyFlow) {
    for (const auto& [sending, per_second] : busy_flows()) {
        Pair pair{black_hole};
        pair.lost_of(sending, per_second, 10s);
        const size_t probes = pair.near().count(counter::probe_sent);
        const size_t in_data = pair.near().count(counter::probe_in_data);
        const size_t returned = pair.bytes_returned;
        EXPECT_EQ(pair.lost_of(sending, per_second, 20s), 0);
        const size_t cost = (pair.near().count(counter::probe_sent) - probes) * 1357 +
                            (pair.near().count(counter::probe_in_data) - in_data) * 9 +
                            pair.bytes_returned - returned;
        EXPECT_GT(cost, 0);
        EXPECT_LT(cost * 50, sending.size * per_second * 20) << sending.size << ' ' << per_second;
    }
}

TEST(Changes, APlannedStopCostsNothingAtAnyRate) {
    for (const Duration gap : {2ms, 50ms, 900ms, 3900ms, 4900ms, 7000ms}) {
        for (const Duration rtt : {1ms, 250ms}) {
            Pair pair{{}, rtt};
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
        }
    }
}

TEST(Changes, AFlowThatResumesAsksBeforeItSplits) {
    for (const bool peer_is_gone : {false, true}) {
        Pair pair;
        pair.lost_of(Sending{}, 20, 5s);
        pair.run_for(1s);
        peer_is_gone ? pair.kill_far() : void(pair.hop() = black_hole);
        pair.run_for(5s);
        EXPECT_TRUE(pair.carries({}));
    }
}

/// A black hole, at whose far end there has been no appliance for some minutes.
struct LateSite : Pair {
    explicit LateSite(int per_minute) : Pair(black_hole) {
        kill_far();
        for (TimePoint time = now; time < TimePoint{10min}; time += Duration{1min} / per_minute) {
            at(time, [this] { send({}); });
        }
        run_until(TimePoint{4min + 30s});
        start_far();
    }

    size_t lost_after(Duration grace) {
        run_for(grace);
        const size_t first = fates.size();
        run_for(20s - 1ms);
        EXPECT_GT(fates.size(), first);
        return lost_since(first, now - 400ms);
    }
};

TEST(Changes, ASiteThatComesUpIsUsedWithinTwoSecondsOfItsFirstProbeOrTraffic) {
    for (const int per_minute : {600, 50, 20, 7}) {
        for (const size_t size : {100, 1400}) {
            LateSite site{per_minute};
            site.send_back(size);
            EXPECT_EQ(site.lost_after(2s), 0) << per_minute << ' ' << size;
        }
        EXPECT_GT(LateSite{per_minute}.lost_after(2s), 0) << "with no sign, the back-off holds";
    }
}

TEST(Changes, AnOperatorCanAskForProbesNow) {
    LateSite site{600};
    EXPECT_EQ(site.near().paths().probe_now(Prefix::parse("10.0.3.0/24")), 0);
    EXPECT_GT(site.lost_after(100ms), 0);
    EXPECT_EQ(site.near().paths().probe_now(Prefix::parse("10.0.2.0/24")), 1);
    site.wake_near();
    EXPECT_EQ(site.lost_after(500ms), 0);

    site.hop().mtu = 1444;
    site.near().paths().probe_now({});
    site.wake_near();
    site.run_for(1s);
    EXPECT_EQ(site.path().view().size, 1444);
}

TEST(Silence, DrawsEightProbesInTheFirstMinuteHoweverManyFlowsAndSignsThereAre) {
    for (const Duration reply_gap : {Duration{1h}, Duration{1s}, Duration{7s}, Duration{17s}}) {
        Pair pair;
        pair.kill_far();
        for (TimePoint time = pair.now + reply_gap; time < TimePoint{10min}; time += reply_gap) {
            pair.at(time, [&] { pair.send_back(10); });
        }
        u16 port = 30000;
        const auto next = [&] {
            return Sending{.source_port = static_cast<u16>(++port % 500 + 30000)};
        };
        EXPECT_EQ(pair.lost_of(next, 20, 1min), 0);
        EXPECT_LE(pair.empty_datagrams.size(), 8);
        EXPECT_EQ(pair.lost_of(next, 20, 9min), 0);
        EXPECT_LE(pair.empty_datagrams.size(), 13);
        EXPECT_LE(pair.near().count(counter::wait_expired), 7);
    }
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
    EXPECT_EQ(pair.near().paths()[2].view().size, 1357);
}

TEST(Errors, AboutASplitDatagramReachItsSenderOnce) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        Pair pair{black_hole};
        pair.layout.has_nat = true;
        EXPECT_TRUE(pair.carries({.family = family}));
        EXPECT_FALSE(pair.carries({.family = family, .hop_limit = 1}));
        EXPECT_EQ(pair.fates.back().errors, 1);
        EXPECT_EQ(pair.corrupt, 0);
    }
}

// Without FRAG nothing would arrive. With it a datagram needs all its three pieces.
TEST(RandomLoss, IsNoBlackHole) {
    for (const auto& [loss, share_exact] : {std::pair{0.01, 0.995}, {0.05, 0.98}, {0.15, 0.8}}) {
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

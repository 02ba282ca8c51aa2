#include <gtest/gtest.h>

#include "protocol/dplpmtud/tokens.hpp"
#include "tests/unit/simulated_path.hpp"

namespace surplus::simulation {
namespace {

using dplpmtud::Cause;
using dplpmtud::Machine;
using dplpmtud::State;

constexpr Family ipv6 = Family::ipv6;

/// The most probes that any MTU takes until it is in use.
size_t most_probes(Network network) {
    size_t most = 0;
    for (network.mtu = dplpmtud::base_plpmtu(network.family); network.mtu <= 9000; ++network.mtu) {
        SimulatedPath path{network};
        EXPECT_TRUE(path.run_until_exact(20 * network.rtt * 5 / 4)) << network.mtu;
        most = std::max(most, path.probes.size());
    }
    return most;
}

TEST(Dplpmtud, FindsEveryMtuWithin20ProbesWithoutIcmp) {
    EXPECT_LE(most_probes({}), 20);
    EXPECT_LE(most_probes({.family = ipv6}), 20);
}

TEST(Dplpmtud, FindsEveryMtuWithin4ProbesWithPtbsOrMinPmtu) {
    EXPECT_LE(most_probes({.sends_ptb = true}), 4);
    EXPECT_LE(most_probes({.family = ipv6, .sends_ptb = true}), 4);
    EXPECT_LE(most_probes({.family = ipv6, .stamps_min_pmtu = true}), 4);
}

TEST(Dplpmtud, SpacesProbesByAnRttAndAtLeastAMillisecond) {
    for (const Duration rtt : {Duration{10us}, Duration{80ms}}) {
        SimulatedPath path{{.mtu = 4321, .rtt = rtt}};
        path.run(1min);
        for (size_t i = 1; i < path.probes.size(); ++i) {
            EXPECT_GE(path.probes[i].time - path.probes[i - 1].time, std::max<Duration>(rtt, 1ms));
        }
        EXPECT_EQ(path.machine.rtt(), rtt);
    }
}

TEST(Dplpmtud, GoesFromBaseThroughSearchingToComplete) {
    SimulatedPath path{{.mtu = 1433}};
    EXPECT_EQ(path.machine.state(), State::base);
    path.run(1s);
    EXPECT_EQ(path.probes.front().probe.size, 1200);
    EXPECT_EQ(path.machine.state(), State::searching);
    path.run(3s);
    EXPECT_EQ(path.machine.state(), State::search_complete);
    EXPECT_TRUE(path.is_exact());
}

TEST(Dplpmtud, ConvergesOnLongReorderingAndSlowPaths) {
    for (const Network& network :
         {Network{.rtt = 700ms}, Network{.jitter = 200ms}, Network{.answer_interval = 1s},
          Network{.answer_interval = 1s, .peer_defers = true}}) {
        for (u16 mtu = 1200; mtu <= 9000; mtu += 97) {
            SimulatedPath path{network, mtu};
            path.network.mtu = mtu;
            ASSERT_TRUE(path.run_until_exact(90s)) << mtu;
        }
    }
}

TEST(Dplpmtud, SearchesANarrowIpv4PathInTheErrorState) {
    for (const bool ptb : {false, true}) {
        SimulatedPath path{{.mtu = 577, .sends_ptb = ptb}};
        EXPECT_TRUE(path.run(200ms, [&] { return path.machine.peer_answers(); }));
        path.run(1min);
        EXPECT_TRUE(path.is_exact());
        EXPECT_EQ(path.machine.state(), State::error);
        path.network.mtu = 1300;
        EXPECT_TRUE(path.run_until_exact(11min));
        EXPECT_EQ(path.machine.state(), State::searching);
    }
}

TEST(Dplpmtud, ReportsAnIpv6PathUnder1280AsAnError) {
    SimulatedPath path{{.family = ipv6, .mtu = 1000}};
    path.run(1min);
    EXPECT_EQ(path.machine.state(), State::error);
    EXPECT_EQ(path.machine.size(), 1280);
}

TEST(Dplpmtud, RepairsASilentShrinkWithin8SecondsAndRisesAgainSoon) {
    for (Duration phase{}; phase < 15s; phase += 130ms) {
        SimulatedPath path{{.mtu = 8000}};
        path.run(1s + phase);
        path.network.mtu = 1411;
        ASSERT_TRUE(path.run(8s, [&] { return path.machine.size() < 8000; }));
        EXPECT_EQ(path.machine.cause(), Cause::black_hole);
        ASSERT_TRUE(path.run_until_exact(500ms));
        path.run(5s);
        path.network.mtu = 8000;
        ASSERT_TRUE(path.run_until_exact(15s));
    }
}

TEST(Dplpmtud, RaisesAfter600Seconds) {
    SimulatedPath path{{.mtu = 1400}};
    path.run(10s);
    path.network.mtu = 1499;
    EXPECT_FALSE(path.run_until_exact(590s));
    EXPECT_TRUE(path.run_until_exact(10s));
}

TEST(Dplpmtud, DoesNotTakeRandomLossForABlackHole) {
    for (const auto& [loss, share] : {std::pair{0.01, 0.999}, {0.05, 0.99}, {0.15, 0.95}}) {
        Duration exact{};
        for (u32 seed = 0; seed < 40; ++seed) {
            SimulatedPath path{{.mtu = 1457, .loss = loss}, seed};
            path.run(1h);
            exact += path.time_exact;
        }
        EXPECT_GE(1.0 * exact / 40h, share) << loss;
    }
}

TEST(Dplpmtud, ReturnsWithinSecondsOfAnOutage) {
    for (const Duration start : {Duration{50ms}, Duration{10s}}) {
        for (const Duration outage : {1s, 2s, 4s, 6s, 9s}) {
            SimulatedPath path{{.mtu = 4444}};
            path.run(start);
            path.network.loss = 1;
            path.run(outage);
            path.network.loss = 0;
            EXPECT_TRUE(path.run_until_exact(15s)) << start / 1ms << ' ' << outage / 1s;
        }
    }
}

TEST(Dplpmtud, SendsASilentPeerEightProbesInTheFirstMinuteAndThenEverFewer) {
    SimulatedPath path{{.peer_listens = false}};
    path.run(1min);
    EXPECT_LE(path.probes.size(), 8);
    EXPECT_EQ(path.machine.state(), State::disabled);
    path.run(9min);
    EXPECT_LE(path.probes.size(), 12);
    path.network.peer_listens = true;
    EXPECT_TRUE(path.run_until_exact(11min));
}

TEST(Dplpmtud, NoticesAPeerThatStops) {
    SimulatedPath path{{}};
    path.run(10s);
    path.network.peer_listens = false;
    EXPECT_TRUE(path.run(9s, [&] { return !path.machine.peer_answers(); }));
    EXPECT_EQ(path.machine.cause(), Cause::silence);
}

TEST(Dplpmtud, LeavesAnIdlePathAloneAndChecksItWhenDataResumes) {
    SimulatedPath path{{}};
    path.run(10s);
    path.data_flows = false;
    path.run(5s);
    const size_t before = path.probes.size();
    path.run(1h);
    EXPECT_EQ(path.probes.size(), before);
    path.machine.on_data(path.now);
    path.run(1ms);
    EXPECT_EQ(path.probes.back().probe.size, 1500);
    EXPECT_EQ(path.probes.size(), before + 1);
}

TEST(Dplpmtud, ChecksAnAcknowledgedLayerOnlyWhenItReportsLoss) {
    SimulatedPath path{{}, 1, {.acknowledged = true}};
    path.run(10s);
    const size_t before = path.probes.size();
    path.network.mtu = 1300;
    path.run(5min);
    EXPECT_EQ(path.probes.size(), before);
    path.machine.suspect(path.now);
    EXPECT_TRUE(path.run_until_exact(4s));
}

TEST(Dplpmtud, GivesUpMinPmtuOnAPathThatDropsIt) {
    SimulatedPath path{{.family = ipv6, .mtu = 8000, .drops_hop_by_hop = true}};
    for (; path.network.mtu > 2000; path.network.mtu -= 1000) {
        ASSERT_TRUE(path.run_until_exact(9s));
    }
    EXPECT_EQ(
        std::ranges::count_if(path.probes, [](const auto& sent) { return sent.probe.asks_path; }),
        2);
}

TEST(Dplpmtud, AsksForMinPmtuAgainWhenItTriesToRaise) {
    SimulatedPath path{{.family = ipv6, .mtu = 1400, .stamps_min_pmtu = true}};
    path.run(10s);
    path.network.mtu = 7777;
    EXPECT_TRUE(path.run(11min, [&] { return path.probes.back().probe.asks_path; }));
    const size_t before = path.probes.size();
    EXPECT_TRUE(path.run_until_exact(1s));
    EXPECT_LE(path.probes.size() - before, 3);
}

TEST(Dplpmtud, FallingOnSuspicionCostsTheSearchNothing) {
    constexpr dplpmtud::Settings falling{.can_ask_path = true, .falls_on_suspicion = true};
    for (const Family family : {Family::ipv4, ipv6}) {
        for (u16 mtu = dplpmtud::base_plpmtu(family); mtu <= 9000; ++mtu) {
            SimulatedPath path{{.family = family, .mtu = mtu}, mtu, falling};
            ASSERT_TRUE(path.run_until_exact(1s)) << mtu;
            ASSERT_LE(path.probes.size(), 20) << mtu;
            ASSERT_FALSE(path.run(10s, [&] { return path.machine.usable_size() != mtu; })) << mtu;
        }
    }
}

TEST(Dplpmtud, FallingOnSuspicionPutsUpWithLongPathsAndSlowPeers) {
    for (const Network& network :
         {Network{.rtt = 700ms}, Network{.jitter = 200ms}, Network{.answer_interval = 1s},
          Network{.answer_interval = 1s, .peer_defers = true}}) {
        for (u16 mtu = 1200; mtu <= 9000; mtu += 97) {
            SimulatedPath path{network, mtu, {.falls_on_suspicion = true}};
            path.network.mtu = mtu;
            ASSERT_TRUE(path.run_until_exact(90s)) << mtu;
            ASSERT_FALSE(path.run(1min, [&] { return !path.machine.peer_answers(); })) << mtu;
        }
    }
}

TEST(Tokens, AreSpecksOutputAndSoNeverRepeat) {
    // The test vector of the cipher's designers.
    EXPECT_EQ(dplpmtud::Tokens{0x1918111009080100}.encrypt(0x6574694c), 0xa86842f2);
    EXPECT_EQ(dplpmtud::Tokens{0x1918111009080100}.decrypt(0xa86842f2), 0x6574694c);
    // So many random numbers would have some 500 repeats.
    std::vector<u32> tokens;
    dplpmtud::Tokens generator{7};
    std::generate_n(std::back_inserter(tokens), 2 << 20, [&] { return generator.next(); });
    std::ranges::sort(tokens);
    EXPECT_EQ(std::ranges::adjacent_find(tokens), tokens.end());
}

class ByHand : public testing::Test {
protected:
    /// The size of the next probe, whose token is that size too.
    u16 probe() {
        now = std::max(now, machine.deadline());
        Machine trial = machine;
        const u16 size = trial.poll(now, 0).value().size;
        machine.poll(now, size);
        return size;
    }

    dplpmtud::Settings settings;
    Machine machine{settings, ipv6, 9000};
    TimePoint now{};

    void SetUp() override { machine.start(now); }
};

TEST_F(ByHand, WrongAndRepeatedTokensChangeNothing) {
    probe();
    EXPECT_FALSE(machine.on_answer(1, now));
    EXPECT_FALSE(machine.on_answer(0, now));
    EXPECT_FALSE(machine.peer_answers());
    EXPECT_TRUE(machine.on_answer(1280, now));
    EXPECT_FALSE(machine.on_answer(1280, now));
}

TEST_F(ByHand, APtbMustQuoteAProbeAndBePlausibleAndNeverSetsTheSize) {
    machine.on_answer(probe(), now);
    ASSERT_EQ(probe(), 9000);
    EXPECT_FALSE(machine.on_ptb(1, 4000, now));
    EXPECT_FALSE(machine.on_ptb(9000, 9000, now));
    EXPECT_FALSE(machine.on_ptb(9000, 1279, now));
    EXPECT_TRUE(machine.on_ptb(9000, 4000, now));
    EXPECT_EQ(machine.size(), 1280);
    ASSERT_EQ(probe(), 4000);
    machine.on_answer(4000, now);
    EXPECT_FALSE(machine.poll(machine.deadline(), 0));
    EXPECT_EQ(machine.state(), State::search_complete);

    machine.suspect(now);
    ASSERT_EQ(probe(), 4000);
    EXPECT_TRUE(machine.on_ptb(4000, 3000, now));
    EXPECT_EQ(machine.size(), 1280);
    machine.on_answer(probe(), now);
    EXPECT_EQ(probe(), 3000);
}

TEST_F(ByHand, AnswersThatWereOnlyHeldUpDoNotSlowTheProbes) {
    machine.on_answer(probe(), now);
    for (int stall = 0; stall < 3; ++stall) {
        std::vector<u16> held_up;
        while (!machine.is_settled()) {
            held_up.push_back(probe());
        }
        ASSERT_GT(held_up.size(), 4);
        for (const u16 size : std::span{held_up}.last(4)) {
            machine.on_answer(size, now);
        }
        EXPECT_LT(machine.deadline() - now, std::chrono::milliseconds{100});
    }
}

TEST_F(ByHand, HintsChooseTheNextProbeIfTheyAreInRange) {
    for (const auto& [hints, next] : {std::pair<dplpmtud::Hints, u16>{{4000, 0}, 4000},
                                      {{4000, 3000}, 3000},
                                      {{0, 9002}, 9000},
                                      {{0, 1278}, 9000},
                                      {{65000, 0}, 9000}}) {
        machine = {settings, ipv6, 9000};
        machine.start(now);
        machine.on_answer(probe(), now, hints);
        EXPECT_EQ(machine.size(), 1280);
        EXPECT_EQ(probe(), next);
    }
}

TEST_F(ByHand, TheSearchGoesAboveMds) {
    machine.on_answer(probe(), now, {4000, 0});
    machine.on_answer(probe(), now, {4000, 0});
    EXPECT_GT(probe(), 4000);
}

TEST_F(ByHand, APeerWithdrawsWithItsLastAnswerHoweverManyProbesHaveFailedSince) {
    machine.on_answer(probe(), now);
    for (int failed = 0; failed < 6; ++failed) {
        probe();
    }
    EXPECT_FALSE(machine.on_peer_stopped(1));
    EXPECT_TRUE(machine.on_peer_stopped(1280));
    EXPECT_EQ(machine.usable_size(), 0);
}

TEST_F(ByHand, HintsUnderAWrongTokenAreIgnored) {
    machine.on_answer(probe(), now);
    machine.on_answer(1, now, {4000, 3000});
    EXPECT_EQ(probe(), 9000);
}

TEST_F(ByHand, TheProbeTimerIsNeverUnderASecond) {
    settings.probe_timer = 1ms;
    for (int attempt = 0; attempt < 3; ++attempt) {
        probe();
    }
    EXPECT_GE(machine.deadline(), now + 1s);
}

TEST_F(ByHand, TheSizeFollowsTheLinkMtu) {
    machine.on_answer(probe(), now);
    machine.on_answer(probe(), now);
    machine.on_link_mtu(2000, now);
    EXPECT_EQ(machine.size(), 2000);
    machine.on_link_mtu(3000, now);
    EXPECT_EQ(probe(), 3000);
}

}  // namespace
}  // namespace surplus::simulation

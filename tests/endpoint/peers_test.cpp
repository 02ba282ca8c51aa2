// What greetings find, and what they cost, with the default timers.
#include <gtest/gtest.h>

#include "tests/endpoint/pair.hpp"

namespace surplus::simulation {
namespace {

using State = Pair::State;

constexpr Duration a_moment = 5ms;

/// A new flow for each call.
std::function<Sending()> one_shots(Sending like = {}) {
    return [like, port = u16{30000}]() mutable {
        like.source_port = ++port;
        return like;
    };
}

TEST(Peers, OnAHealthyPathOnlyFirstContactWaitsAndNothingIsChanged) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        Pair pair{{}, 100ms};
        const auto next = one_shots({.family = family, .size = 1300, .reply_size = 4000});
        EXPECT_LT(pair.time_for(next()), 300ms + a_moment);
        pair.run_for(1s);
        const size_t probes = pair.near().count(counter::probe_sent);
        for (const Duration pause : {0s, 7s, 100s}) {
            pair.run_for(pause);
            EXPECT_LT(pair.time_for(next()), 100ms + 1ms);
        }
        EXPECT_EQ(pair.state(), State::not_needed);
        EXPECT_EQ(pair.peer().pmtu(), 1500);
        EXPECT_EQ(pair.near().count(counter::split) + pair.far().count(counter::split), 0);
        EXPECT_EQ(pair.near().count(counter::probe_sent) - probes, 3) << "one sample for each flow";
        EXPECT_EQ(pair.unsent.size() + pair.orphans(), 0);
    }
}

TEST(Peers, ThroughABlackHoleANewFlowWaitsOneRoundTrip) {
    for (const Duration rtt : {2ms, 100ms, 300ms, 600ms}) {
        for (const Family family : {Family::ipv4, Family::ipv6}) {
            Pair pair{black_hole, rtt};
            EXPECT_TRUE(pair.carries({.family = family, .size = 40, .reply_size = 4000}));
            const auto next = one_shots({.family = family});
            for (const Duration pause : {0s, 10s, 200s}) {
                pair.run_for(pause);
                EXPECT_LT(pair.time_for(next()), rtt * 3 / 2 + a_moment) << rtt / 1ms;
            }
            EXPECT_EQ(pair.state(), State::helping);
            EXPECT_EQ(pair.peer().pmtu(), 1357);
        }
    }
}

TEST(Peers, WhatFitsANarrowPathIsNotHeld) {
    Pair pair{black_hole};
    pair.lost_of(Sending{}, 10, 2s);
    EXPECT_LT(pair.time_for({.source_port = 1, .size = 1357 - 28}), 6ms);
}

TEST(Peers, WithNoneTheFirstWaitEndsAtTheErrorsOrTheTimeoutAndIsTheLast) {
    for (const bool hosts_refuse : {true, false}) {
        Pair pair{{}, 50ms};
        pair.kill_far();
        pair.layout.hosts_refuse = hosts_refuse;
        EXPECT_LT(pair.time_for({.size = 100}), 26ms);
        pair.run_for(20s);
        const auto next = one_shots();
        EXPECT_LT(std::chrono::abs(pair.time_for(next()) - 25ms - (hosts_refuse ? 50ms : 300ms)),
                  3ms);
        EXPECT_LT(pair.time_for(next()), 26ms);
        EXPECT_EQ(pair.state(), State::absent);
        EXPECT_TRUE(pair.unsent.empty());
    }
}

TEST(Peers, AnAbsentOneGetsSmallGreetingsEverMoreRarelyUnlessLargeDatagramsGoThere) {
    for (const auto& [size, least, most] : {std::tuple{100U, 9, 12}, {3000U, 140, 160}}) {
        Pair pair;
        pair.kill_far();
        size_t largest = 0;
        pair.wiretap = [&](const Frame& frame) {
            const std::optional<Flow> flow = flow_in(frame);
            largest = std::max(largest, flow && flow->destination_port != 5000 ? frame.size() : 0);
        };
        pair.lost_of({.size = size}, 2, 10min);
        EXPECT_GE(pair.near().count(counter::greeting_sent), 2 * least);
        EXPECT_LE(pair.near().count(counter::greeting_sent), 2 * most);
        EXPECT_EQ(largest, 14 + 140);
    }
}

TEST(Peers, OneThatStartsLateIsUsedWithinFiveSeconds) {
    Pair pair{black_hole};
    pair.kill_far();
    pair.lost_of(Sending{}, 10, 150s);
    pair.start_far();
    EXPECT_LE(pair.lost_of(Sending{}, 10, 20s), 42);
}

TEST(Peers, ACleanRestartCostsLittleMoreThanItsTime) {
    Pair pair{black_hole};
    pair.lost_of(Sending{}, 100, 2s);
    pair.stop_far();
    pair.at(pair.now + 100ms, [&] { EXPECT_FALSE(pair.has_far()); });
    pair.at(pair.now + 1s, [&] { pair.start_far(); });
    EXPECT_LE(pair.lost_of(Sending{}, 100, 5s), 125);
    EXPECT_TRUE(pair.unsent.empty());
}

TEST(Peers, AReloadThatRemovesTheRuleLosesNothing) {
    Pair pair{{}, 100ms, {.apc = EndpointRule::Apc::on}};
    pair.at(pair.now + 2s, [&] { pair.remove_far_rules(); });
    EXPECT_EQ(pair.lost_of(Sending{}, 100, 6s), 0);
    EXPECT_GT(pair.near().count(counter::split), 150);
    EXPECT_EQ(pair.state(), State::stopped);
    EXPECT_TRUE(pair.unsent.empty());
}

TEST(Peers, TwoThatCouldKeepEachOtherBusyAreForgotten) {
    Pair pair{black_hole};
    EXPECT_TRUE(pair.carries({.reply_size = 3000}));
    pair.run_for(11min);
    pair.far().run(pair.now);
    for (const Appliance* end : {&pair.near(), &pair.far()}) {
        EXPECT_EQ(end->count(counter::peers_open) + end->count(counter::paths_open), 0);
    }
}

TEST(Peers, BehindANatOnlyTheClientWithAnEndpointIsProbed) {
    for (const bool is_open_back : {false, true}) {
        for (const Duration rtt : {1ms, 600ms}) {
            Hop hop = black_hole;
            hop.is_open_back = is_open_back;
            Pair pair{hop, rtt};
            pair.layout.has_nat = true;
            const auto next = one_shots({.size = 40, .reply_size = 4000});
            for (int round = 0; round < 5; ++round) {
                EXPECT_TRUE(pair.carries(next()));
                Sending neighbours = next();
                neighbours.is_neighbours = true;
                EXPECT_EQ(pair.carries(neighbours), is_open_back);
            }
            EXPECT_TRUE(pair.unsent.empty());
        }
    }
}

TEST(Peers, AClientBehindANatWatchesTheWayBack) {
    Pair pair;
    pair.layout.has_nat = true;
    const Sending query{.size = 40, .reply_size = 4000};
    EXPECT_EQ(pair.lost_of(query, 20, 3s), 0);
    EXPECT_EQ(pair.near().count(counter::announcement_sent) + pair.far().count(counter::split), 0);
    pair.hop() = black_hole;
    EXPECT_LE(pair.lost_of(query, 20, 10s), 20);
}

TEST(Peers, AClientBehindANatTakesBackItsAnnouncementsWhenItStops) {
    Pair pair{black_hole};
    pair.layout.has_nat = true;
    EXPECT_TRUE(pair.carries({.size = 40, .reply_size = 40}));
    EXPECT_TRUE(pair.carries({.source_port = 1, .size = 40, .reply_size = 4000}));
    pair.stop_near();
    pair.run_for(1s);
    pair.send({.size = 40, .reply_size = 4000});
    pair.send({.source_port = 1, .size = 40, .reply_size = 4000});
    pair.run_for(10s);
    EXPECT_TRUE(pair.unsent.empty());
}

TEST(Peers, APortThatTheFarRuleLeavesOutIsNeverProbed) {
    Pair pair{black_hole};
    pair.layout.rule.ports = {40000, 40000};
    pair.start_far();
    EXPECT_TRUE(pair.carries({.source_port = 40000}));
    EXPECT_FALSE(pair.carries({.source_port = 40001}));
    EXPECT_TRUE(pair.unsent.empty());
}

TEST(Peers, APathWithoutSurplusAreasIsNamedAndCanBeWrapped) {
    for (const auto treatment : {Hop::Surplus::is_dropped, Hop::Surplus::is_stripped}) {
        for (const bool wraps : {false, true}) {
            for (const Family family : {Family::ipv4, Family::ipv6}) {
                Hop hop = black_hole;
                hop.surplus = treatment;
                Pair pair{hop, 10ms, {.apc = EndpointRule::Apc::on, .wraps = wraps}};
                size_t size = 1200;
                const auto next = [&] {
                    return Sending{.family = family, .size = ++size, .reply_size = 9000};
                };
                EXPECT_EQ(pair.lost_of(next, 50, 6s) == 0, wraps);
                EXPECT_EQ(pair.state(), wraps ? State::helping : State::options_dropped);
                EXPECT_EQ(pair.peer().pmtu(), 1357);
                EXPECT_EQ(pair.unsent.size() + pair.corrupt, 0);
            }
        }
    }
    Pair passing{black_hole, 10ms, {.wraps = true}};
    EXPECT_EQ(passing.lost_of(Sending{}, 10, 5s) + passing.near().count(counter::wrapped), 0);
}

TEST(Peers, StrayPacketsChangeNoPath) {
    for (int kind = 0; kind <= static_cast<int>(Stray::request); ++kind) {
        Pair pair{black_hole};
        for (TimePoint time = pair.now + 1s; time < TimePoint{8s}; time += 5ms) {
            pair.at(time, [&] { pair.send_stray(static_cast<Stray>(kind), {}); });
        }
        EXPECT_EQ(pair.lost_of(Sending{}, 20, 10s), 0) << kind;
        EXPECT_EQ(pair.path().view().size, 1357);
    }
}

TEST(Peers, ForgedSourcesDrawFewSmallGreetingsAndEvictNoRealPeer) {
    Pair pair{black_hole};
    const Sending real{.family = Family::ipv6};
    ASSERT_TRUE(pair.carries(real));
    pair.run_for(2min);
    size_t greetings = 0;
    size_t largest = 0;
    pair.wiretap = [&](const Frame& frame) {
        if (addresses_of(frame, walk_ethernet(frame)).destination[8] != 0) {
            ++greetings;
            largest = std::max(largest, walk_ethernet(frame).ip_size());
        }
    };
    Flow forged{host_in(2, Family::ipv6).octets, host_in(1, Family::ipv6).octets, 7, 7,
                Family::ipv6};
    for (u32 number = 0; number < 100'000; ++number) {
        edit<Be32>(forged.source, 8) = 1 << 24 | number;
        pair.run_for(100us);
        pair.inject(datagram_frame({forged}, 0, Frame(8)));
    }
    EXPECT_LE(greetings, 2 * (200 + 100 * 10));
    EXPECT_GT(greetings, 100);
    EXPECT_EQ(largest, 160);
    EXPECT_EQ(pair.near().count(counter::peers_open), 1024);
    EXPECT_LT(pair.time_for({.family = Family::ipv6, .source_port = 1}), 15ms + a_moment);
    EXPECT_TRUE(pair.carries({})) << "a new peer is still met";
}

TEST(Peers, AFlowOnANarrowerLegLosesOnlyUntilItIsSampledAndLaterOnesNothing) {
    for (u64 seed = 1; seed < 10; ++seed) {
        Pair pair{{}, 20ms, {}, seed << 32};
        pair.layout.vlans[0].assign(4, {{{}}, 10ms});
        ASSERT_TRUE(pair.carries({.size = 1472}));
        // Neither the greetings' leg, nor that of IP fragments.
        const size_t narrow = (pair.peer().port() + peering::default_port) % 4 == 1 ? 2 : 1;
        pair.layout.vlans[0][narrow].hops = {black_hole};
        const auto port = static_cast<u16>(20000 + narrow);
        EXPECT_LE(pair.lost_of({.source_port = port, .size = 1472}, 50, 3s), 25);
        EXPECT_EQ(pair.state(), State::helping);
        EXPECT_EQ(pair.peer().pmtu(), 1357);
        EXPECT_EQ(pair.lost_of(one_shots({.size = 1472}), 20, 5s), 0);

        pair.layout.vlans[0][narrow].hops = {{}};
        pair.lost_of({.size = 1472}, 1, 13min);
        EXPECT_EQ(pair.state(), State::not_needed);
    }
}

TEST(Peers, AFullTableOfPathsGivesUpItsIdleOnes) {
    Pair pair{black_hole};
    EXPECT_EQ(pair.lost_of(one_shots(), 1000, 3s), 0);
    EXPECT_GT(pair.near().count(counter::path_evicted), 1900);
    EXPECT_EQ(pair.near().count(counter::path_table_full), 0);
}

TEST(Peers, AFullHoldQueueOfJumboPacketsLosesNone) {
    Pair pair{black_hole, 80ms};
    pair.layout.near_inside_mtu = pair.layout.far_inside_mtu = 9000;
    pair.start_near();
    pair.start_far();
    for (int number = 0; number < 4000; ++number) {
        pair.send({.size = 8972, .host_mtu = 9000});
    }
    pair.run_for(2s);
    EXPECT_EQ(pair.lost_since(0), 0);
    EXPECT_EQ(pair.near().count(counter::no_buffer), 0);
}

}  // namespace
}  // namespace surplus::simulation

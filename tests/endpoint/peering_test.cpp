// The formats and the small machines of protocol/peering/.
#include <gtest/gtest.h>

#include "protocol/peering/greeting.hpp"
#include "protocol/peering/trials.hpp"
#include "protocol/peering/wrap.hpp"
#include "protocol/udp_options/verify.hpp"
#include "tests/endpoint/frames.hpp"

namespace surplus::simulation {
namespace {

using namespace std::chrono_literals;
using peering::Greeting;
using peering::Trials;
using test::hex;

TEST(GreetingFormat, IsThatOfTheManual) {
    Greeting greeting{Greeting::Type::answer,
                      Greeting::knows_you,
                      0x0a0b0c0d,
                      0x1111111111111112,
                      0x2222222222222223,
                      1500,
                      9000,
                      20,
                      61000,
                      {65535, 255}};
    greeting.ports.add({1812, 1813});
    Frame expected =
        hex("737572706c757301 1111111111111112 2222222222222223 0a0b0c0d 02 02 05dc "
            "2328 0014 ee48 ffffff 01 000000000000 07140715");
    expected.resize(Greeting::size);
    EXPECT_EQ(test::copy(peering::payload_of(greeting)), expected);
    EXPECT_EQ(peering::read_greeting(expected), greeting);
    EXPECT_FALSE(peering::read_greeting(Bytes{expected}.first(Greeting::size - 1)));
    for (const auto& [at, wrong] : {std::pair{7, 2}, {41, 17}, {48, 8}}) {
        Frame damaged = expected;
        damaged[at] = static_cast<u8>(wrong);
        EXPECT_FALSE(peering::read_greeting(damaged)) << at;
    }
}

TEST(GreetingFormat, ShowsItsKeyInEveryFragmentHoweverItIsCut) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        Frame whole = datagram_frame({test::some_flow(family)}, 0, Frame(1720));
        peering::write_greeting(whole, 14, test::some_flow(family),
                                {.your_key = 0x0102030405060708});
        for (size_t mtu = 200; mtu < 1740; ++mtu) {
            for (const Frame& part : fragments_of(whole, mtu, 1)) {
                const Headers headers = walk_ethernet(part);
                ASSERT_EQ(peering::key_in_fragment(headers.payload(Bytes{part}),
                                                   flow_in(part).has_value()),
                          0x0102030405060708);
            }
        }
    }
}

TEST(PortSet, MergesItsRangesAndErrsTowardsMore) {
    peering::PortSet ports;
    for (const PortRange range : {PortRange{20, 29}, {5, 5}, {10, 19}, {25, 40}}) {
        ports.add(range);
    }
    EXPECT_EQ(ports.ranges().size(), 2);
    EXPECT_TRUE(ports.contains(5) && ports.contains(10) && ports.contains(40));
    EXPECT_FALSE(ports.contains(6) || ports.contains(41));
    for (u16 port = 1000; port > 900; port -= 2) {
        ports.add({port, port});
    }
    for (u16 port = 1000; port > 900; port -= 2) {
        EXPECT_TRUE(ports.contains(port));
    }
    EXPECT_FALSE(ports.contains(903) || ports.contains(1001));
}

TEST(FlowTokens, NeverRepeatWithinTheMslAndAreKnownByTheirKey) {
    using Source = peering::FlowTokens::Source;
    const peering::FlowTokens tokens{7, 12345};
    std::vector<u32> all;
    size_t mistaken = 0;
    for (TimePoint time{}; time < TimePoint{2min}; time += 1ms) {
        for (const Source source : {Source::search, Source::data, Source::other}) {
            all.push_back(tokens.at(time, source));
            ASSERT_TRUE(peering::FlowTokens::derives_from(7, all.back()));
            mistaken += peering::FlowTokens::derives_from(8, all.back()) ? 1 : 0;
        }
    }
    EXPECT_LT(mistaken, all.size() / 2000);
    std::ranges::sort(all);
    EXPECT_EQ(std::ranges::adjacent_find(all), all.end());
}

TEST(FlowTokens, NeverIncludeTheOneThatRetracts) {
    using peering::FlowTokens;
    EXPECT_FALSE(FlowTokens::derives_from(7, FlowTokens::retraction(7)));
    EXPECT_NE(FlowTokens::retraction(7), FlowTokens::retraction(8));
}

TEST(Wrapping, HidesTheSurplusAreaAndGivesBackTheSamePacket) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        const Frame original =
            datagram_frame({test::some_flow(family)}, 7, hex("010203"), {.req = 9});
        Frame frame(peering::wrap_overhead);
        frame.insert(frame.end(), original.begin(), original.end());
        Headers headers = walk_ethernet(original);
        peering::wrap(frame, headers, 0x0807060504030201);
        const Datagram outer{walk_ethernet(frame).payload(Bytes{frame})};
        EXPECT_TRUE(outer.is_plain() && !verify(frame, walk_ethernet(frame)).dropped());
        EXPECT_EQ(test::copy(outer.user_data().first(13)), hex("0807060504030201 000b 010203"));

        Frame damaged = frame;
        damaged.back() ^= 1;
        Headers of_damaged = headers;
        EXPECT_FALSE(peering::unwrap(damaged, of_damaged));
        ASSERT_TRUE(peering::unwrap(frame, headers));
        EXPECT_EQ(test::copy(Bytes{frame}.subspan(peering::wrap_overhead)), original);
    }
}

TEST(Trials, FailAKindOnlyWhenItMissesTwiceWhileThePeerAnswers) {
    for (const bool peer_answers : {true, false}) {
        Trials trials;
        trials.on_answer(Trials::fragments);
        trials.ask(Trials::fragments);
        EXPECT_EQ(trials.next(TimePoint{1s}, 100ms, 1).kinds, Trials::fragments);
        EXPECT_EQ(trials.next(trials.deadline(), 100ms, 2).kinds,
                  Trials::fragments | Trials::plain);
        EXPECT_TRUE(trials.passes(Trials::fragments) && trials.has_token(1) &&
                    !trials.has_token(3));
        peer_answers ? trials.on_answer(Trials::plain) : void();
        EXPECT_EQ(trials.next(trials.deadline(), 100ms, 3).kinds, 0);
        EXPECT_EQ(trials.fails(Trials::fragments), peer_answers);
        EXPECT_EQ(trials.deadline(), never);
    }
}

}  // namespace
}  // namespace surplus::simulation

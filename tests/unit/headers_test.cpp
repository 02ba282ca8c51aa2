#include "tests/unit/support.hpp"
#include "tools/traffic/traffic.hpp"

namespace surplus::test {
namespace {

Buffer ipv6(u8 next_header, const Buffer& payload) {
    Buffer packet = Buffer(40) + payload;
    write_ip_header(packet, 0, {some_flow(Family::ipv6), next_header});
    return packet;
}

Buffer tagged(size_t tags) {
    return Buffer(12) + repeat(hex("88a8 f001"), tags) + hex("0800") + packet_with({}, {});
}

TEST(Headers, FollowUpToFourTags) {
    for (size_t tags = 0; tags <= 4; ++tags) {
        EXPECT_TRUE(walk_ethernet(tagged(tags)).is_udp());
        EXPECT_EQ(walk_ethernet(tagged(tags)).l4, 34 + 4 * tags);
    }
    EXPECT_EQ(walk_ethernet(tagged(5)).form, Form::too_deep);
}

TEST(Headers, EndAtTheIpLengthNotAtThePadding) {
    const Buffer frame = ip_packet(Buffer(9), 9) + Buffer(17, 0xaa);
    EXPECT_TRUE(Datagram{walk_ip(frame).payload(Bytes{frame})}.is_plain());
}

TEST(Headers, FindTheFinalDestinationOfAnIpv4SourceRoute) {
    const auto destination = [](const char* options) {
        return walk_ip(hex("4800 0020 0000 0000 4011 0000 01010101 02020202") + hex(options))
            .destination;
    };
    EXPECT_EQ(destination("01 830b04 03030303 04040404"), 28);
    EXPECT_EQ(destination("01 830b0c 03030303 04040404"), 16);
    EXPECT_EQ(destination("01 070b04 03030303 04040404"), 16);
}

TEST(Headers, FindTheFinalDestinationOfAnIpv6RoutingHeader) {
    const auto walk = [](const char* start) { return walk_ip(ipv6(43, hex(start) + Buffer(44))); };
    EXPECT_EQ(walk("1104 0002").destination, 64);
    EXPECT_EQ(walk("1104 0401").destination, 48);
    EXPECT_EQ(walk("1104 0000").destination, 24);
    EXPECT_FALSE(walk("1104 0301").is_udp());
}

TEST(Headers, StepOverAuthenticationAndAtomicFragmentHeaders) {
    const Headers headers =
        walk_ip(ipv6(51, hex("2c04") + Buffer(22) + hex("1100 0000 00000001") + Buffer(8)));
    EXPECT_TRUE(headers.is_udp());
    EXPECT_TRUE(headers.authenticated);
    EXPECT_EQ(headers.l4, 72);
}

TEST(Headers, RefuseChainsThatCannotBeTrusted) {
    EXPECT_EQ(walk_ip(ipv6(60, hex("1101") + Buffer(6))).form, Form::malformed);
    EXPECT_EQ(walk_ip(ipv6(60, Buffer(16))).form, Form::malformed);
    EXPECT_EQ(walk_ip(ipv6(60, repeat(hex("3c00 0000 00000000"), 20))).form, Form::too_deep);
}

TEST(MinPmtu, IsLoweredWhereverItStandsAndNothingElseChanges) {
    Buffer header = hex("1101 00 0502 3004 3004 2328 05dd 0101 00");
    EXPECT_TRUE(lower_min_pmtu(header, 1400));
    EXPECT_EQ(header, hex("1101 00 0502 3004 3004 0578 05dd 0101 00"));
    EXPECT_FALSE(lower_min_pmtu(header, 1400));
    EXPECT_EQ(read_min_pmtu(header), (MinPmtu{1400, 1500, true}));
}

TEST(MinPmtu, OfAnotherLengthOrCutShortIsLeftAlone) {
    Buffer other_length = hex("1100 3002 2328 0100");
    Buffer cut_short = hex("1100 0000 3004 2328");
    EXPECT_FALSE(lower_min_pmtu(other_length, 1400));
    EXPECT_FALSE(lower_min_pmtu(cut_short, 1400));
}

// Each frame is a buffer of its own exact size, so the sanitizers see any read past its end.
TEST(Receiver, StaysWithinDamagedFrames) {
    std::mt19937 random{2};
    TrafficMaker maker{3};
    TestReceiver receiver;
    std::array<size_t, 4> verdicts{};
    for (u32 round = 0; round < 60000; ++round) {
        const Recipe recipe{.family = static_cast<Family>(round % 2),
                            .data_size = random() % 80,
                            .options = {.options = {.apc = 0, .mds = 1, .time = Timestamp{}}},
                            .min_pmtu = 1500,
                            .mtu = 110};
        for (Buffer frame : maker.make(recipe, 0)) {
            const Headers intact = walk_ethernet(frame);
            frame[random() % frame.size()] = static_cast<u8>(random() >> random() % 32);
            if (const MutableBytes udp = intact.payload(MutableBytes{frame});
                Datagram{udp}.length_ok() && !Datagram{udp}.checksummed_area().empty()) {
                write_ocs(udp, Datagram{udp}.length());
            }
            frame =
                copy(Bytes{frame}.first(round % 8 == 0 ? random() % frame.size() : frame.size()));
            const Headers headers = walk_ethernet(frame);
            lower_min_pmtu(hop_by_hop_header(MutableBytes{frame}, headers), 1280);
            if (auto got = receiver.receive(frame, headers, TimePoint{round * 1ms})) {
                ++verdicts[static_cast<size_t>(got->verdict)];
                while (got->experiments.next()) {
                }
            }
        }
    }
    EXPECT_GT(std::ranges::min(verdicts), 0);
}

}  // namespace
}  // namespace surplus::test

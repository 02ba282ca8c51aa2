// Requirements of the RFCs that no test of a single part happens to show.
#include "protocol/udp_options/probing.hpp"
#include "tests/unit/support.hpp"

namespace surplus::test {
namespace {

Buffer written(const OptionList& list) {
    Buffer udp(size_with_options(sizeof(UdpHeader), list));
    write_options(udp, sizeof(UdpHeader), list);
    return copy(Bytes{udp}.subspan(sizeof(UdpHeader) + ocs_size));
}

TEST(Writer, PutsFragFirstAndMustSupportOptionsBeforeTheOthers) {
    const std::array experiments{Experiment{.id = 0xabcd}};
    EXPECT_EQ(written({Frag{.id = 1, .start = 2, .offset = 3},
                       {1, 2, Mrds{3, 4}, 5, 6, Timestamp{7, 8}},
                       experiments}),
              hex("030a 0002 00000001 0003  0206 00000001  0404 0002  0505 0003 04  0606 00000005"
                  "0706 00000006  080a 00000007 00000008  7f04 abcd"));
}

TEST(Writer, UsesTheExtendedFormatOnlyAbove254Bytes) {
    for (const auto& [size, start] : {std::pair{250, "7ffe abcd"}, {251, "7fff 0101 abcd"}}) {
        const Buffer data(size, 9);
        const std::array experiments{Experiment{.id = 0xabcd, .contents = data}};
        EXPECT_EQ(written({.experiments = experiments}), hex(start) + data);
    }
}

TEST(Reception, DropsADatagramWhoseLengthIsOutOfRange) {
    for (const u16 length : {u16{7}, u16{15}}) {
        Buffer packet = packet_with(text("data"), {});
        edit<UdpHeader>(packet, sizeof(Ipv4Header)).length = length;
        const Reception reception = TestReceiver{}(packet);
        EXPECT_EQ(reception.verdict, Verdict::drop);
        EXPECT_EQ(reception.reading.findings, Finding::udp_length_bad);
    }
}

TEST(Reception, DeliversTheDataWhenTheOptionsAreDiscarded) {
    Buffer wrong_ocs = packet_with(text("data"), hex("0404 0500"));
    wrong_ocs.back() ^= 1;
    TestReceiver receiver;
    for (const Buffer& packet : {wrong_ocs, packet_with(text("data"), hex("0404 0500 00 01"))}) {
        const Reception reception = receiver(packet);
        EXPECT_EQ(reception.verdict, Verdict::deliver);
        EXPECT_EQ(copy(reception.user_data), text("data"));
        EXPECT_EQ(reception.reading.options, Options{});
    }
}

TEST(MinPmtuHost, AsksWithItsLinkMtuAndReturnsNothingUnder1280) {
    EXPECT_EQ(asking({}, {64, 1, true}, 9000).min_pmtu, (MinPmtu{9000, 0, true}));
    EXPECT_EQ(returned_min_pmtu(MinPmtu{1280, 0, true}, 9000), (MinPmtu{9000, 1280, false}));
    EXPECT_EQ(returned_min_pmtu(MinPmtu{1279, 0, true}, 9000), (MinPmtu{9000, 0, false}));
}

}  // namespace
}  // namespace surplus::test

#include "tests/unit/support.hpp"
#include "tools/probe/quic_packets.hpp"
#include "tools/probe/sctp_association.hpp"
#include "tools/tester/tally.hpp"

namespace surplus::test {
namespace {

// RFC 9001 appendix A
TEST(QuicInitial, HasTheKeysOfTheRfcAndBelievesOnlyItsRetry) {
    const Buffer first = hex("8394c8f03e515708");
    const quic::Keys keys{first, quic::Keys::Sender::client};
    EXPECT_EQ(copy(keys.key), hex("1f369613dd76d5467730efcbe3b1a22d"));
    EXPECT_EQ(copy(keys.iv), hex("fa044b2f42a3fd3b46fb255c"));
    EXPECT_EQ(copy(keys.header_key), hex("9f50449e04a0e810283a1e9933adedd2"));
    Buffer retry = hex("ff000000010008f067a5502a4262b5746f6b656e04a265ba2eff4d829058fb3f0f2496ba");
    EXPECT_EQ(quic::read_retry(retry, first).value_or(quic::Initial{}).token, hex("746f6b656e"));
    retry[16] ^= 1;
    EXPECT_FALSE(quic::read_retry(retry, first));
}

TEST(QuicInitial, AnAckNamesEachOfItsRanges) {
    const quic::Feedback feedback = quic::read_frames(hex("00 02 0a 00 01 01 02 03 1c 02"));
    ASSERT_EQ(feedback.acknowledged.size(), 2);
    EXPECT_EQ(std::pair(feedback.acknowledged[0].first, feedback.acknowledged[0].last),
              std::pair(u64{9}, u64{10}));
    EXPECT_EQ(std::pair(feedback.acknowledged[1].first, feedback.acknowledged[1].last),
              std::pair(u64{2}, u64{5}));
    EXPECT_EQ(feedback.close_code, 2);
}

TEST(SctpAssociation, BelievesOnlyPacketsAndQuotesWithItsTags) {
    using State = sctp::Association::State;
    sctp::Association association{1, 9, 0x11111111};
    const std::string init_ack =
        "00000000 0200001c 22222222 0000ffff 00010001 00000005 00070008 c00c1e00";
    association.receive(hex("00090001 11111112" + init_ack));
    EXPECT_EQ(association.state(), State::cookie_wait);
    association.receive(hex("00090001 11111111" + init_ack));
    association.receive(hex("00090001 11111111 00000000 0b000004"));
    association.receive(
        hex("00090001 11111111 00000001 06000004"));  // an ABORT with a wrong checksum
    ASSERT_EQ(association.state(), State::established);

    Buffer probe = association.probe(7, 1000);
    EXPECT_EQ(std::pair(probe.size(), sctp::Association::token_in(probe)),
              std::pair(size_t{1000}, std::optional<u32>{7}));
    EXPECT_TRUE(association.has_sent(Bytes{probe}.first(8)));
    probe[7] ^= 1;
    EXPECT_FALSE(association.has_sent(probe));
}

TEST(Tally, KnowsADuplicateAcrossTheEndOfItsWindow) {
    Tally tally{u64{1} << 20, 0};
    LatencyHistogram latencies;
    constexpr u64 round = 1 << 24;
    tally.on_sent(3 * round, 0, {});
    for (const u64 sequence :
         {u64{5}, round - 1, round + 5, round - 1, round + 4, 3 * round - 1, 2 * round + 70}) {
        tally.on_arrival({.condition = Stream::Condition::intact, .sequence = sequence}, {},
                         latencies);
    }
    const Counts& counts = tally.counts();
    EXPECT_EQ(std::tuple(counts.received, counts.duplicated, counts.reordered),
              std::tuple(6, 1, 2));
}

}  // namespace

}  // namespace surplus::test

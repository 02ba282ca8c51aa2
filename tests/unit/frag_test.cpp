#include "protocol/udp_options/splitter.hpp"
#include "tests/unit/support.hpp"

namespace surplus::test {
namespace {

struct PieceSpec {
    size_t offset = 8;
    Buffer data{};
    std::optional<size_t> rdos{};
    Buffer later_options{};
    u32 id = 7;
    u16 source_port = 1000;
    int start_shift = 0;
};

Buffer piece(const PieceSpec& spec) {
    const auto field = [](size_t value) { return copy(bytes_of(Be16{static_cast<u16>(value)})); };
    const size_t length = spec.rdos ? 12 : 10;
    const Buffer frag = Buffer{3, static_cast<u8>(length)} +
                        field(10 + length + spec.later_options.size() + spec.start_shift) +
                        copy(bytes_of(Be32{spec.id})) + field(spec.offset) +
                        (spec.rdos ? field(*spec.rdos) : Buffer{});
    return packet_with({}, frag + spec.later_options + spec.data,
                       some_flow(Family::ipv4, spec.source_port));
}

std::vector<Buffer> split_up(const Buffer& udp, size_t limit, u32 id = 1) {
    const Splitter splitter{Datagram{udp}, id, limit};
    std::vector<Buffer> packets;
    for (size_t index = 0; index < splitter.count(); ++index) {
        Buffer bytes(splitter.size(index));
        EXPECT_LE(bytes.size(), limit);
        splitter.write(index, bytes);
        packets.push_back(ip_packet(bytes, 8));
    }
    return packets;
}

class Pieces : public testing::Test {
protected:
    Verdict verdict(const PieceSpec& spec, TimePoint now = {}) {
        return receive(piece(spec), now).verdict;
    }
    bool drops(const PieceSpec& spec, Finding finding) {
        const Reception got = receive(piece(spec));
        return got.verdict == Verdict::drop && got.reading.findings.has(finding);
    }

    TestReceiver receive;
    const PieceSpec first{8, text("abcd")};
    const PieceSpec last{12, text("efgh"), 16};
};

TEST_F(Pieces, SplitAndShuffledReassembleToTheOriginal) {
    std::mt19937 random{11};
    for (u32 round = 0; round < 1500; ++round) {
        const Buffer data = noise(random, round % 10 == 0 ? 65518 - random() % 3 : random() % 5000);
        const Buffer udp = datagram_with(data, hex("0206") + copy(bytes_of(Be32{crc32c(data)})));
        const size_t limit = 23 + udp.size() / 250 + random() % (round % 3 == 0 ? 9000 : 200);
        std::vector<Buffer> packets = split_up(udp, limit, round);
        std::ranges::shuffle(packets, random);
        for (size_t i = 0; i + 1 < packets.size(); ++i) {
            ASSERT_EQ(receive(packets[i]).verdict, Verdict::hold);
            ASSERT_TRUE(
                receive(packets[random() % (i + 1)]).reading.findings.has(Finding::frag_duplicate));
        }
        const Reception whole = receive(packets.back());
        ASSERT_TRUE(whole.reading.findings.has(Finding::apc_ok));
        ASSERT_EQ(copy(whole.user_data), data);
    }
    EXPECT_TRUE(receive.losses.empty());
}

TEST(Splitter, FillsTwoEthernetPiecesWithTheMinimumMrds) {
    const Buffer largest = datagram_with(Buffer(2886 - 10), {});
    EXPECT_TRUE((Splitter{Datagram{largest}, 0, 1500 - 40}.fits({2886, 2})));
    EXPECT_FALSE((Splitter{Datagram{largest}, 0, 1499 - 40}.fits({2886, 2})));
    EXPECT_FALSE((Splitter{Datagram{largest}, 0, 1500 - 40}.fits({2885, 2})));
    EXPECT_EQ(split_up(datagram_with(Buffer(2926 - 10), {}), 1480).size(), 2);
    EXPECT_EQ(split_up(datagram_with(Buffer(2926 - 10), hex("00")), 1480).size(), 3);
}

TEST_F(Pieces, NumberAtMost255) {
    for (const size_t count : {255, 256}) {
        for (size_t i = 0; i + 1 < count; ++i) {
            ASSERT_EQ(verdict({8 + i, text("x")}), Verdict::hold);
        }
        const Findings findings =
            receive(piece({7 + count, text("x"), 8 + count})).reading.findings;
        EXPECT_TRUE(findings.has(count == 255 ? Finding::reassembled : Finding::frag_too_many));
    }
}

TEST_F(Pieces, ThatStandAloneMaySayOffsetZeroOrEight) {
    EXPECT_EQ(copy(receive(piece({0, text("ab"), 10})).user_data), text("ab"));
    EXPECT_EQ(copy(receive(piece({8, text("ab"), 10})).user_data), text("ab"));
    EXPECT_EQ(verdict({8, {}, 8}), Verdict::deliver);
}

TEST_F(Pieces, OutOfRangeAreDroppedAlone) {
    EXPECT_EQ(verdict(last), Verdict::hold);
    for (const PieceSpec& spec : std::vector<PieceSpec>{{0, text("ab")},
                                                        {0, text("ab"), 10},
                                                        {7, text("ab"), 8},
                                                        {8, text("ab"), 7},
                                                        {8, text("ab"), 11},
                                                        {65534, text("ab")},
                                                        {16, text("ab")},
                                                        {.data = text("ab"), .start_shift = -1},
                                                        {.data = text("ab"), .start_shift = 3}}) {
        EXPECT_TRUE(drops(spec, Finding::frag_out_of_range)) << spec.offset;
    }
    EXPECT_EQ(verdict(first), Verdict::deliver);
}

TEST_F(Pieces, MayBeEmpty) {
    EXPECT_EQ(verdict(first), Verdict::hold);
    EXPECT_EQ(verdict({10}), Verdict::hold);
    EXPECT_TRUE(drops({10}, Finding::frag_duplicate));
    EXPECT_EQ(copy(receive(piece({12, {}, 12})).user_data), text("abcd"));
}

TEST_F(Pieces, ThatContradictOthersAbandonTheSet) {
    for (const PieceSpec& clash : std::vector<PieceSpec>{{12, text("efgX"), 16},
                                                         {12, text("efgh"), 15},
                                                         {12, text("efgh")},
                                                         {11, text("de")},
                                                         {16, text("i"), 17}}) {
        receive.expire(never);
        EXPECT_EQ(verdict(last), Verdict::hold);
        EXPECT_TRUE(drops(clash, Finding::frag_overlap));
        EXPECT_EQ(receive.losses.back(), Loss::abandoned);
        EXPECT_EQ(verdict(first), Verdict::hold);
    }
}

TEST_F(Pieces, WithUnsafeOptionsAbandonTheSetButMalformedOnesDoNot) {
    for (const char* malformed : {"4d01", "4d09", "0001", "0403 00", "030a 0000 00000000 0000"}) {
        EXPECT_EQ(verdict(first), Verdict::hold);
        EXPECT_TRUE(drops({12, text("efgh"), 16, hex(malformed)}, Finding::frag_malformed))
            << malformed;
        EXPECT_EQ(verdict(last), Verdict::deliver);
    }
    EXPECT_EQ(verdict(first), Verdict::hold);
    EXPECT_TRUE(drops({12, text("efgh"), 16, hex("c002")}, Finding::unsafe_option));
    EXPECT_EQ(verdict(last), Verdict::hold);
}

TEST_F(Pieces, BelongTogetherOnlyWithTheSameIdAndPorts) {
    EXPECT_EQ(verdict(first), Verdict::hold);
    EXPECT_EQ(verdict({12, text("efgh"), 16, {}, 8}), Verdict::hold);
    EXPECT_EQ(verdict({12, text("efgh"), 16, {}, 7, 1001}), Verdict::hold);
    EXPECT_EQ(verdict(last), Verdict::deliver);
}

TEST_F(Pieces, HaveTwoSecondsFromTheFirst) {
    EXPECT_EQ(verdict(first, TimePoint{10s}), Verdict::hold);
    EXPECT_EQ(verdict(last, TimePoint{12s}), Verdict::deliver);
    EXPECT_EQ(verdict(first, TimePoint{20s}), Verdict::hold);
    EXPECT_EQ(verdict(last, TimePoint{22001ms}), Verdict::hold);
    receive.expire(TimePoint{24s});
    EXPECT_EQ(receive.losses.size(), 1);
    receive.expire(TimePoint{25s});
    EXPECT_EQ(receive.losses, std::vector(2, Loss::expired));
}

TEST_F(Pieces, ReportTheirOptionsUnlessTheDatagramHasItsOwn) {
    verdict({8,
             text("abcd"),
             {},
             hex("0404 0005  0505 0009 02  0606 00000001  080a 00000005 00000002")});
    const Reception got = receive(piece({12, text("efgh") + hex("0000 0706 00000009"), 16,
                                         hex("0404 0006  0505 0008 03  0606 00000002  0706 "
                                             "00000003  080a 00000004 00000003  0206 00000001")}));
    EXPECT_EQ(got.reading.options, (Options{.mds = 5, .mrds = Mrds{8, 2}, .req = 2, .res = 9}));
    EXPECT_EQ(got.pieces.times->least, (Timestamp{4, 2}));
    EXPECT_EQ(got.pieces.times->greatest, (Timestamp{5, 3}));
    EXPECT_FALSE(got.reading.findings.has(Finding::apc_ok | Finding::apc_bad));
}

TEST_F(Pieces, MakeADatagramThatIsJudgedLikeAnyOther) {
    EXPECT_TRUE(receive(piece({8, text("ab") + hex("1234 0404 0001"), 10}))
                    .reading.findings.has(Finding::ocs_bad));
    EXPECT_EQ(receive(piece({8, text("a") + hex("00 0000 0404 0001"), 9})).reading.options.mds, 1);
    EXPECT_TRUE(drops({8, text("ab") + hex("0000 c002"), 10}, Finding::unsafe_option));
    EXPECT_TRUE(drops({8, hex("0000 030c 0016 00000001 0008 0008"), 8}, Finding::frag_malformed));
}

TEST(ReassemblyTable, LetsAFloodFromOnePairEvictOnlyItsOwn) {
    TestReceiver receive{{.memory = 1 << 20, .memory_per_pair = 512 << 10}};
    receive(piece({8, text("abcd"), {}, {}, 0, 1}));
    for (u32 id = 0; id < 5000; ++id) {
        receive(piece({8, text("abcd"), {}, {}, id, 2}));
    }
    EXPECT_EQ(receive.losses,
              std::vector(5000 - (512 << 10) / PieceStore::block_size, Loss::evicted));
    EXPECT_EQ(receive(piece({12, text("efgh"), 16, {}, 0, 1})).verdict, Verdict::deliver);
    EXPECT_EQ(receive(piece({12, text("efgh"), 16, {}, 4999, 2})).verdict, Verdict::deliver);
}

TEST(ReassemblyTable, ServesNewDatagramsWhenFullAndEmptiesWhenIdle) {
    TestReceiver receive{{.memory = 1 << 20}};
    for (u16 port = 0; port < 5000; ++port) {
        receive(piece({8, Buffer(port % 4000), {}, {}, 0, port}));
    }
    EXPECT_EQ(receive(piece({8, text("abcd"), {}, {}, 1})).verdict, Verdict::hold);
    EXPECT_EQ(receive(piece({12, text("efgh"), 16, {}, 1})).verdict, Verdict::deliver);
    receive.expire(TimePoint{3s});
    EXPECT_EQ(receive.losses.size(), 5000);
}

}  // namespace
}  // namespace surplus::test

#include "nodes/options/findings.hpp"
#include "nodes/options/needs.hpp"
#include "protocol/udp_options/splitter.hpp"
#include "tests/simulation/harness.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

const Frame with_good_apc = ethernet(packet_with(text("123456789"), hex("0206 e3069283")));
const Frame with_bad_apc = ethernet(packet_with(text("123456789"), hex("0206 00000000")));

TEST(VerifyNode, AsksForAVerdictOnlyOnDatagramsThatHaveAFault) {
    Harness box{{}};
    Frame damaged = with_good_apc;
    damaged.back() ^= 1;
    for (const Frame& frame : {udp_frame({some_flow()}), with_good_apc, damaged}) {
        box.receive("a", frame);
    }
    EXPECT_EQ(box.run("verify"), 2);
    EXPECT_EQ(box.count("apc_ok"), 1);
    EXPECT_EQ(reading_of(box[2]).findings, Finding::ocs_bad);
    EXPECT_EQ(box.run("verdict"), 1);
}

TEST(VerifyNode, JudgesEachPacketOfABurstOfSeveralBlocks) {
    Harness box{{}};
    for (size_t i = 0; i < 150; ++i) {
        box.receive("a", i % 3 == 0 ? with_bad_apc : with_good_apc);
    }
    EXPECT_EQ(box.run("verify"), 150);
    for (size_t i = 0; i < 150; ++i) {
        EXPECT_EQ(box[i].needs.has(need::verdict), i % 3 == 0);
    }
    box.finish();
    EXPECT_EQ(std::tuple(box.count("ocs_ok"), box.count("apc_ok"), box.count("apc_bad")),
              std::tuple(150, 100, 50));
}

TEST(FragNode, VerifiesTheWholeAndLeavesThePiecesAsTheyWere) {
    Harness box{{}};
    const Buffer whole = datagram_with(text("123456789"), hex("0206 e3069283"));
    const Splitter splitter{Datagram{whole}, 7, 32};
    std::vector<Frame> pieces;
    for (size_t index = 0; index < splitter.count(); ++index) {
        Buffer piece(splitter.size(index));
        splitter.write(index, piece);
        box.receive("a", pieces.emplace_back(ethernet(ip_packet(piece, sizeof(UdpHeader)))));
        box.receive("b", with_good_apc);
    }
    box.run("verify");
    EXPECT_EQ(box.run("frag"), 2);
    EXPECT_TRUE(reading_of(box[2]).findings.has(Finding::reassembled));
    EXPECT_TRUE(reading_of(box[2]).findings.has(Finding::apc_ok));
    box.run("tx");
    EXPECT_EQ(box.sent("b"), pieces);
}

TEST(VerdictNode, DropsWhatThePolicyNamesUntilAReloadChangesIt) {
    Harness box{{"drop=apc_bad"}};
    box.receive("a", with_bad_apc);
    box.receive("a", with_good_apc);
    box.finish();
    EXPECT_EQ(box.sent("b"), std::vector<Frame>{with_good_apc});
    EXPECT_EQ(box.count("drop_policy"), 1);

    box.reload({});
    box.receive("a", with_bad_apc);
    box.finish();
    EXPECT_EQ(box.sent("b"), std::vector<Frame>{with_bad_apc});
}

TEST(MinPmtuNode, LowersTheOptionToTheEgressMtu) {
    Harness box{{"mtu=b=1400"}};
    const Frame frame = udp_frame({.flow = some_flow(Family::ipv6), .min_pmtu = MinPmtu{1450}});
    box.receive("a", frame);
    box.receive("b", frame);
    box.receive("a", udp_frame({some_flow(Family::ipv6)}));
    EXPECT_EQ(box.run("min_pmtu"), 2);
    EXPECT_EQ(min_pmtu_of(box[0].frame(), box[0].headers)->minimum, 1400);
    EXPECT_EQ(copy(box[1].frame()), frame);
}

}  // namespace

}  // namespace surplus::simulation

#include "protocol/ip/forwarding.hpp"
#include "tests/router/router_harness.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

/// For a host behind the port `b`, of each IP version.
class Neighbors : public testing::TestWithParam<const char*> {
protected:
    void send_to_host(u16 source_port = 1000) {
        box.receive("a", frame_to(GetParam(), source_port));
        box.finish();
    }

    /// How many of the frames sent since the last call are solicitations for the host.
    size_t solicitations() {
        return std::ranges::count_if(box.sent("b"), [&](const Frame& frame) {
            const auto message = read_neighbor_message(frame, walk_ethernet(frame));
            return message && message->is_question && message->target == host;
        });
    }

    void advertise(u8 mac) {
        const Address router =
            *Address::parse(host.family == Family::ipv4 ? "10.0.2.254" : "fd00:2::254");
        box.receive("b", frame_of({false, host, router, mac_ending(mac)}));
        box.finish();
    }

    std::string state() {
        const Json page = box.command({"show", "neighbors"});
        for (const Json& row : page["rows"]) {
            if (row["address"] == GetParam()) {
                return row["state"];
            }
        }
        return "none";
    }

    Harness box{router_with({"neighbor=fd00:1::1=02:00:00:00:00:01"})};
    const Address host = *Address::parse(GetParam());
};

TEST_P(Neighbors, PacketsWaitForTheAdvertisementAndLeaveInOrder) {
    send_to_host(1);
    send_to_host(2);
    EXPECT_EQ(std::pair(solicitations(), state()), std::pair(size_t{1}, std::string{"incomplete"}));
    advertise(7);
    std::vector<u16> ports;
    for (const Frame& frame : box.sent("b")) {
        EXPECT_EQ(view<Mac>(frame), mac_ending(7));
        EXPECT_EQ(frame[hop_limit_offset(walk_ethernet(frame))], 63);
        ports.push_back(flow_of(frame, walk_ethernet(frame)).source_port);
    }
    EXPECT_EQ(ports, (std::vector<u16>{1, 2}));
    EXPECT_EQ(state(), "reachable");
}

TEST_P(Neighbors, ThreeUnansweredSolicitationsDrawHostUnreachable) {
    send_to_host();
    box.advance(2900ms);
    EXPECT_EQ(solicitations(), 3);
    EXPECT_TRUE(box.sent("a").empty());
    box.advance(200ms);
    EXPECT_EQ(icmp_of(box.sent("a").at(0)),
              host.family == Family::ipv4 ? std::pair(3, 1) : std::pair(1, 3));
    EXPECT_EQ(state(), "none");
}

TEST_P(Neighbors, AStaleEntryIsConfirmedOnlyWhenItIsUsed) {
    send_to_host();
    advertise(7);
    box.advance(31s);
    advertise(7);  // the first use is still to be confirmed
    box.sent("b");
    box.advance(1min);
    EXPECT_EQ(std::pair(solicitations(), state()), std::pair(size_t{0}, std::string{"stale"}));
    send_to_host();
    box.advance(200ms);
    EXPECT_EQ(std::pair(solicitations(), state()), std::pair(size_t{1}, std::string{"probe"}));
    advertise(7);
    box.advance(6min);
    EXPECT_EQ(state(), "none");
}

TEST_P(Neighbors, AnAdvertisementNeitherMakesAnEntryNorChangesAStaticOne) {
    advertise(7);
    EXPECT_EQ(state(), "none");
    box.command({"neighbor", "add", GetParam() + std::string{"=02:00:00:00:00:09"}});
    advertise(7);
    send_to_host();
    EXPECT_EQ(view<Mac>(box.sent("b").at(0)), mac_ending(9));
}

INSTANTIATE_TEST_SUITE_P(BothVersions, Neighbors, testing::Values("10.0.2.1", "fd00:2::1"));

}  // namespace

}  // namespace surplus::simulation

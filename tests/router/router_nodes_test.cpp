#include "nodes/router/routing.hpp"
#include "tests/router/router_harness.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

Frame expiring() {
    return udp_frame({.flow = flow_between("10.0.1.1", "10.0.2.1"), .hop_limit = 1});
}

TEST(RouteNode, SortsABurstWithoutReorderingIt) {
    Harness box{router_with()};
    for (const Frame& frame : {frame_to("10.0.2.1"), frame_to("10.0.1.254"), frame_to("127.0.0.1"),
                               frame_to("fd00:2::1"), frame_to("10.9.9.9"), expiring()}) {
        box.receive("a", frame);
    }
    EXPECT_EQ(box.run("route"), 6);
    ASSERT_EQ(box.size(), 5);
    EXPECT_EQ(box.count("drop_martian"), 1);
    EXPECT_TRUE(box[0].needs.has(need::next_hop) && box[2].needs.has(need::next_hop));
    EXPECT_EQ(box[0].egress, PortId{1});
    EXPECT_EQ(box[1].needs.names(), "local");
    EXPECT_EQ(routing_of(box[3]).problem, ForwardingError::no_route);
    EXPECT_EQ(routing_of(box[4]).problem, ForwardingError::hop_limit);
}

TEST(RouteNode, FinishesOrdinaryPacketsByTheRoutesAndNeighboursOfEachBurst) {
    Harness box{
        router_with({"neighbor=10.0.2.1=02:00:00:00:02:01", "neighbor=10.0.2.2=02:00:00:00:02:02",
                     "route=192.0.2.0/24=10.0.2.1"})};
    const auto destination = [&] {
        box.receive("a", frame_to("192.0.2.2"));
        box.run("route");
        EXPECT_EQ(box.run("next_hop"), 0);
        box.finish();
        return view<Mac>(box.sent("b").at(0)).back();
    };
    EXPECT_EQ(destination(), 1);
    box.command({"neighbor", "add", "10.0.2.1=02:00:00:00:00:07"});
    EXPECT_EQ(destination(), 7);
    box.command({"route", "add", "192.0.2.2/32=10.0.2.2"});
    EXPECT_EQ(destination(), 2);
}

TEST(IcmpErrorNode, WorksOnTheOneExpiredPacketOfAFullBurst) {
    Harness box{router_with()};
    for (size_t i = 0; i < 64; ++i) {
        box.receive("a", i == 20 ? expiring() : frame_to("10.0.2.1"));
    }
    box.run("route");
    EXPECT_EQ(box.run("icmp_error"), 1);
    EXPECT_EQ(box.size(), 64);
    EXPECT_EQ(icmp_of(copy(box[20].frame())), std::pair(11, 0));
    EXPECT_EQ(box.run("route_error"), 1);
    EXPECT_EQ(box[20].egress, PortId{0});
}

TEST(IcmpErrorNode, KeepsToItsRate) {
    Harness box{router_with({"icmp-rate=10"})};
    for (size_t i = 0; i < 30; ++i) {
        box.receive("a", expiring());
    }
    box.run("route");
    box.run("icmp_error");
    EXPECT_EQ(std::tuple(box.size(), box.count("icmp_withheld"), box.count("drop_hop_limit")),
              std::tuple(11, 19, 30));
}

TEST(LocalNode, DispatchesByProtocol) {
    Harness box{router_with({"answer-probes=on"})};
    const Flow to_router = flow_between("10.0.1.1", "10.0.2.254");
    Buffer ping(sizeof(Ipv4Header) + sizeof(IcmpHeader));
    const Headers headers = write_ip_header(ping, 0, {to_router, ip_protocol::icmp});
    ping[headers.l4] = echo_request_type(Family::ipv4);
    seal_icmp(ping, headers);
    for (const Frame& frame :
         {ethernet(ping), ethernet(packet_with({}, hex("0606 00000007"), to_router)),
          udp_frame({to_router}),
          frame_of({true, *Address::parse("fd00:1::254"), *Address::parse("fd00:1::1"),
                    mac_ending(1)})}) {
        box.receive("a", frame);
    }
    box.run("route");
    box.run("verify");
    EXPECT_EQ(box.run("local"), 4);
    const std::array expected{"echo", "answer_probe", "icmp_error", "neighbor_discovery"};
    for (size_t i = 0; i < expected.size(); ++i) {
        EXPECT_EQ(box[i].needs.names(), expected[i]);
    }
    EXPECT_EQ(box.next("local"), (std::vector<std::string_view>{"echo", "answer_probe",
                                                                "icmp_error", "punt_neighbor"}));
    box.finish();
    EXPECT_EQ(box.sent("a").size(), 4);
}

TEST(OversizeNode, FragmentsOnlyWithoutDf) {
    Harness box{router_with({"mtu=b=1280", "neighbor=10.0.2.1=02:00:00:00:00:03"})};
    Frame frame = udp_frame({flow_between("10.0.1.1", "10.0.2.1")}, 1400);
    box.receive("a", frame);
    change_field(edit<Ipv4Header>(frame, sizeof(EthernetHeader)), &Ipv4Header::fragment, 0);
    box.receive("a", frame);
    box.receive("a", frame_to("10.0.2.1"));
    box.run("route");
    EXPECT_EQ(box.run("oversize"), 2);
    ASSERT_EQ(box.size(), 4);
    EXPECT_EQ(std::pair(routing_of(box[0]).problem, routing_of(box[0]).detail),
              std::pair(ForwardingError::too_big, u16{1280}));
    EXPECT_EQ(box.run("next_hop"), 2);
    for (size_t i = 1; i < 4; ++i) {
        EXPECT_EQ(box[i].frame()[hop_limit_offset(box[i].headers)], 63);
        EXPECT_EQ(view<Mac>(box[i].frame()), mac_ending(3));
    }
}

TEST(PuntNode, AStormOfRequestsKeepsNoReplyAndNoOtherPortOut) {
    Harness box{router_with()};
    const Address host = *Address::parse("10.0.1.1");
    Frame request = frame_of({true, *Address::parse("10.0.1.9"), host, mac_ending(1)});
    std::fill_n(request.begin(), sizeof(Mac), 0xff);
    for (size_t i = 0; i < 1100; ++i) {
        box.receive("a", request);
    }
    box.receive("a", frame_of({false, host, *Address::parse("10.0.1.254"), mac_ending(1)}));
    box.receive("b", request);
    box.run("route");
    box.run("punt_neighbor");
    EXPECT_EQ(box.count("drop_rate_limited"), 100);
}

TEST(PuntNode, KeepsAFloodFromTheControlCore) {
    Harness box{router_with()};
    for (size_t i = 0; i < 1100; ++i) {
        box.receive("a", frame_to("10.0.2.1"));
    }
    box.run("route");
    box.run("next_hop");
    EXPECT_EQ(box.run("punt_unresolved"), 1100);
    EXPECT_EQ(std::tuple(box.size(), box.count("drop_rate_limited")), std::tuple(0, 1100 - 1024));
}

}  // namespace

}  // namespace surplus::simulation

#include <set>

#include "tests/router/router_harness.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

/// The gateway 10.0.2.N has the MAC address that ends in N.
std::vector<std::string> with_gateways(std::vector<std::string> settings) {
    for (const char* last : {"1", "2", "3"}) {
        settings.push_back(std::string{"neighbor=10.0.2."} + last + "=02:00:00:00:00:0" + last);
    }
    return router_with(std::move(settings));
}

/// The number of the gateway that gets a packet, or 0.
int gateway_for(Harness& box, std::string_view destination, u16 source_port = 1000) {
    box.receive("a", frame_to(destination, source_port));
    box.finish();
    std::vector<Frame> sent = box.sent("b");
    std::erase_if(sent, [](const Frame& frame) { return is_group(view<Mac>(frame)); });
    return sent.empty() ? 0 : view<Mac>(sent.front()).back();
}

TEST(RoutingTable, TheLongestPrefixWinsAsRoutesComeAndGo) {
    Harness box{with_gateways({"route=10.9.0.0/16=10.0.2.1"})};
    EXPECT_EQ(gateway_for(box, "10.8.0.1"), 0);
    box.command({"route", "add", "10.9.9.128/25=10.0.2.2"});
    box.command({"route", "add", "default via 10.0.2.3"});
    EXPECT_EQ(gateway_for(box, "10.9.9.127"), 1);
    EXPECT_EQ(gateway_for(box, "10.9.9.128"), 2);
    EXPECT_EQ(gateway_for(box, "10.8.0.1"), 3);
    box.command({"route", "del", "10.9.0.0/16"});
    EXPECT_EQ(gateway_for(box, "10.9.9.127"), 3);
    EXPECT_EQ(gateway_for(box, "10.9.9.128"), 2);
}

TEST(RoutingTable, FlowsShareTheNextHopsAndEachKeepsItsOwn) {
    Harness box{with_gateways({"route=10.9.0.0/16=10.0.2.1,10.0.2.2,10.0.2.3"})};
    std::set<int> used;
    for (u16 port = 1; port <= 200; ++port) {
        const int gateway = gateway_for(box, "10.9.0.1", port);
        EXPECT_EQ(gateway_for(box, "10.9.0.1", port), gateway);
        used.insert(gateway);
    }
    EXPECT_EQ(used, (std::set{1, 2, 3}));
}

TEST(RoutingTable, AReloadReplacesOnlyTheConfigurationsOwn) {
    Harness box{with_gateways({"route=10.9.0.0/16=10.0.2.1", "route=10.7.0.0/16=10.0.2.1"})};
    box.command({"route", "add", "10.8.0.0/16=10.0.2.2"});
    box.command({"address", "add", "b.5=10.0.5.254/24"});
    box.reload(with_gateways({"address=b.6=10.0.6.254/24", "neighbor=10.0.6.1=02:00:00:00:00:06",
                              "route=10.9.0.0/16=10.0.6.1"}));
    EXPECT_EQ(gateway_for(box, "10.9.0.1"), 6);
    EXPECT_EQ(gateway_for(box, "10.8.0.1"), 2);
    EXPECT_EQ(gateway_for(box, "10.7.0.1"), 0);
    EXPECT_EQ(box.command({"route", "get", "10.9.0.1"})[0]["interface"], "b.6");
    EXPECT_EQ(box.command({"route", "get", "10.0.5.1"})[0]["interface"], "b.5");
}

TEST(RoutingTable, TheLowestMetricWinsAndReplaceTakesOnlyItsOwn) {
    Harness box{with_gateways({"route=10.9.0.0/16 via 10.0.2.1 metric 5"})};
    box.command({"route", "add", "10.9.0.0/16 via 10.0.2.2 metric 9"});
    EXPECT_EQ(gateway_for(box, "10.9.0.1"), 1);
    box.command({"route", "replace", "10.9.0.0/16 via 10.0.2.3 metric 5"});
    box.reload(with_gateways({"route=10.9.0.0/16 via 10.0.2.1 metric 5"}));
    EXPECT_EQ(box.command({"route", "get", "10.9.0.1"}).size(), 1);
    EXPECT_EQ(gateway_for(box, "10.9.0.1"), 3);
    box.command({"route", "add", "blackhole 10.9.0.0/16"});
    EXPECT_EQ(gateway_for(box, "10.9.0.1"), 0);
    EXPECT_EQ(box.count("drop_blackhole"), 1);
    box.command({"route", "del", "blackhole 10.9.0.0/16"});
    box.command({"route", "del", "10.9.0.0/16 metric 5"});
    EXPECT_EQ(gateway_for(box, "10.9.0.1"), 2);
}

TEST(RoutingTable, ARefusedCommandOrReloadChangesNothing) {
    Harness box{with_gateways({"route=10.9.0.0/16=10.0.2.1,10.0.2.2", "route=::/0=blackhole"})};
    box.command({"address", "add", "b=10.0.5.254/24"});
    const auto state = [&] {
        return std::pair{box.command({"show", "routes"}), box.command({"show", "addresses"})};
    };
    const auto before = state();
    std::string fifteen = "10.0.2.10";
    for (int last = 11; last < 25; ++last) {
        fifteen += ",10.0.2." + std::to_string(last);
    }
    for (const auto& command : std::vector<std::vector<std::string>>{
             {"route", "add", "10.8.0.0/16=10.0.2.1,10.0.2.2," + fifteen},
             {"route", "add", "10.9.0.0/16=" + fifteen},
             {"route", "add", "default=10.0.2.1,fd00:2::1"},
             {"route", "add", "blackhole 10.9.0.0/16"},
             {"route", "replace", "10.9.0.0/16=10.0.2.3,10.4.4.4"},
             {"route", "del", "10.9.0.0/16=10.0.2.1,10.0.2.3"},
             {"address", "add", "a.7=10.0.2.7/24"}}) {
        EXPECT_THROW(box.command(command), std::runtime_error) << command.back();
        EXPECT_EQ(state(), before) << command.back();
    }
    EXPECT_THROW(box.reload(with_gateways({"address=a=10.0.5.9/25"})), UsageError);
    EXPECT_EQ(state(), before);
}

TEST(RoutingTable, OnlyTheFlowsOfADeadGatewayMove) {
    Harness box{with_gateways({"route=10.9.0.0/16=10.0.2.1,10.0.2.2,10.0.2.3"})};
    const auto gateways = [&] {
        box.sent("b");
        std::vector<int> all;
        for (u16 port = 1; port <= 300; ++port) {
            all.push_back(gateway_for(box, "10.9.0.1", port));
        }
        return all;
    };
    std::vector<int> before = gateways();
    for (const int dead : {2, 1}) {
        box.command({"neighbor", "del", "10.0.2." + std::to_string(dead)});
        box.advance(4s);
        const std::vector<int> after = gateways();
        std::set<int> refuges;
        for (size_t flow = 0; flow < after.size(); ++flow) {
            if (before[flow] == dead) {
                refuges.insert(after[flow]);
            } else {
                EXPECT_EQ(after[flow], before[flow]);
            }
        }
        EXPECT_EQ(refuges, dead == 2 ? (std::set{1, 3}) : std::set{3});
        before = after;
    }
}

TEST(RoutingTable, Ipv4AndIpv6CanShareANextHop) {
    Harness box{
        router_with({"address=b.5=fd00:5::254/64", "neighbor=fd00:5::1=02:00:00:00:00:07",
                     "route=10.9.0.0/16 via inet6 fd00:5::1", "route=fd09::/32 via fd00:5::1"})};
    box.arrive("a", {frame_to("10.9.0.1"), frame_to("fd09::1")});
    box.finish();
    const std::vector<Frame> sent = box.sent("b");
    ASSERT_EQ(sent.size(), 2);
    EXPECT_EQ(view<Be16>(sent[0], 16), ether_type::ipv4);
    EXPECT_EQ(view<Be16>(sent[1], 16), ether_type::ipv6);
}

TEST(RoutingTable, AStaticRouteToAConnectedSubnetWaitsAndCanBeDeleted) {
    Harness box{with_gateways({"route=10.0.2.0/24=10.0.2.1"})};
    EXPECT_EQ(gateway_for(box, "10.0.2.2"), 2);
    EXPECT_EQ(box.command({"route", "show", "10.0.2.0/24"})[1]["active"], false);
    box.command({"route", "del", "10.0.2.0/24"});
    EXPECT_EQ(box.command({"route", "show", "10.0.2.0/24"}).size(), 1);
    EXPECT_THROW(box.command({"route", "del", "10.0.2.0/24"}), std::runtime_error);
    EXPECT_EQ(gateway_for(box, "10.0.2.2"), 2);
}

TEST(RoutingTable, NoRouteDisplacesAConnectedSubnet) {
    Harness box{with_gateways({})};
    EXPECT_THROW(box.command({"route", "add", "10.0.2.0/24=10.0.2.1"}), UsageError);
    EXPECT_EQ(gateway_for(box, "10.0.2.2"), 2);
}

}  // namespace

}  // namespace surplus::simulation

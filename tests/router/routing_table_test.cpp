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
    const std::vector<Frame> sent = box.sent("b");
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

TEST(RoutingTable, AReloadReplacesWhatCommandsHaveAdded) {
    Harness box{with_gateways({"route=10.9.0.0/16=10.0.2.1"})};
    box.command({"route", "add", "10.8.0.0/16=10.0.2.2"});
    box.reload(with_gateways({"route=10.9.0.0/16=10.0.2.3"}));
    EXPECT_EQ(gateway_for(box, "10.9.0.1"), 3);
    EXPECT_EQ(gateway_for(box, "10.8.0.1"), 0);
}

TEST(RoutingTable, NoRouteDisplacesAConnectedSubnet) {
    Harness box{with_gateways({})};
    EXPECT_THROW(box.command({"route", "add", "10.0.2.0/24=10.0.2.1"}), UsageError);
    EXPECT_EQ(gateway_for(box, "10.0.2.2"), 2);
}

}  // namespace

}  // namespace surplus::simulation

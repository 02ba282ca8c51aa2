#include <set>

#include "nodes/options/needs.hpp"
#include "tests/simulation/harness.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

using Edges = std::vector<std::vector<size_t>>;

std::string refusal_of(const std::vector<NodeSpec>& chain) {
    try {
        find_edges(chain);
    } catch (const std::logic_error& error) {
        return error.what();
    }
    return "none";
}

const NodeSpec source{.name = "source", .is_source = true};
const NodeSpec sink{.name = "sink", .outcomes = {}};

TEST(Edges, AreTheWaysThatAPacketCanGoAndNoOthers) {
    EXPECT_EQ(find_edges(
                  std::vector<NodeSpec>{source,
                                        {"first", {}, {{}, {.asks = need::verify | need::verdict}}},
                                        {"second", need::verify, {{.may_ask = need::frag}}},
                                        {"third", need::frag},
                                        {"fourth", need::verdict},
                                        sink}),
              (Edges{{1}, {2, 5}, {3, 4}, {4}, {5}, {}}));
}

TEST(Edges, FollowAPacketThatLeavesTheBurstAndComesBack) {
    EXPECT_EQ(find_edges(std::vector<NodeSpec>{
                  source,
                  {"holder", {}, {{}, {.asks = need::frag, .resumes_at = "later"}}},
                  {.name = "later", .outcomes = {}, .is_source = true},
                  {"server", need::frag},
                  sink}),
              (Edges{{1}, {2, 4}, {3}, {4}, {}}));
}

TEST(Edges, AGraphThatCouldLoseWorkIsRefused) {
    EXPECT_EQ(
        refusal_of({source, {"early", need::frag}, {"late", {}, {{.may_ask = need::frag}}}, sink}),
        "the node late may ask for frag, which no later node serves");
    EXPECT_EQ(refusal_of({source, {"idle", need::frag}, sink}),
              "no packet can reach the node idle");
    EXPECT_EQ(refusal_of({source, {"last"}}), "no node takes the packets that last passes on");
    EXPECT_EQ(refusal_of({source, {"holder", {}, {{.resumes_at = "sink"}}}, sink}),
              "the packets of holder resume at sink, which is no source");
}

TEST(Counters, HaveNamesOfTheirOwn) {
    std::set<std::string_view> names;
    for (const Counter counter : Counter::all()) {
        EXPECT_TRUE(names.insert(counter.name()).second) << counter.name();
        EXPECT_EQ(counter.name().starts_with("drop_"), counter.kind() == CounterKind::drop)
            << counter.name();
    }
}

TEST(Keys, HaveDefaultsThatTheyAccept) {
    Config config;
    const Keys keys = config.keys();
    for (const Key& key : keys.all()) {
        if (!key.range.empty() && key.name != "buffers" && key.name != "icmp-rate") {
            EXPECT_NO_THROW(key.apply(key.preset)) << key.name;
            EXPECT_THROW(key.apply("99999999999999G"), UsageError) << key.name;
        }
    }
    const Keys again = config.keys();
    EXPECT_TRUE(std::ranges::equal(keys.all(), again.all(), {}, &Key::help, &Key::help));
}

TEST(Tx, SendsEachPortsFramesInOrderAndDropsWhatExceedsItsMtu) {
    Harness box{{"mtu=b=100"}};
    const Frame first = udp_frame({some_flow()}, 72);
    const Frame back = udp_frame({some_flow()}, 73);
    const Frame last = udp_frame({some_flow()}, 1);
    box.receive("a", first);
    box.receive("b", back);
    box.receive("a", back);
    box.receive("a", last);
    EXPECT_EQ(box.run("tx"), 4);
    EXPECT_EQ(box.sent("b"), (std::vector{first, last}));
    EXPECT_EQ(box.sent("a"), std::vector<Frame>{back});
    EXPECT_EQ(box.count("drop_over_mtu"), 1);
}

}  // namespace

}  // namespace surplus::simulation

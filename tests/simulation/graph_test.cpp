#include <set>

#include "nodes/common/output.hpp"
#include "nodes/options/needs.hpp"
#include "pipeline/steering.hpp"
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
    config.mode = Mode::router;  // some keys are only for that
    for (const Key& key : keys.all()) {
        if (!key.range.empty() && key.name != "buffers") {
            EXPECT_NO_THROW(key.apply(key.preset)) << key.name;
            EXPECT_THROW(key.apply("99999999999999G"), UsageError) << key.name;
        }
    }
    config.mode = Mode::wire;
    const Keys again = config.keys();
    EXPECT_TRUE(std::ranges::equal(keys.all(), again.all(), {}, &Key::help, &Key::help));
}

TEST(SteerNode, TakesACardsHashForIpv6AndFindsTheSameOwnersWithout) {
    std::mt19937 random{1};
    Harness box{{"workers=2"}};
    for (int round = 0; round < 1000; ++round) {
        Flow flow = some_flow(round % 2 == 0 ? Family::ipv4 : Family::ipv6);
        put(flow.source, noise(random, 4));
        const Frame frame = udp_frame({flow});
        const std::optional<u32> hash =
            round % 4 == 1 ? std::optional<u32>{random()} : std::nullopt;
        box.port("a").rss_hash = hash;
        box.arrive("a", {frame});
        box.finish();
        const unsigned owner =
            worker_of_bucket(hash.value_or(rss_bucket(frame, walk_ethernet(frame))), 2);
        ASSERT_EQ(std::pair(box.sent("b").size(), box.handed_to(1)),
                  std::pair(size_t{owner == 0}, size_t{owner == 1}));
    }
}

TEST(Output, HasRoomForAFullBurstThatNodesHoldAndGiveBack) {
    std::vector<Packet> packets(Burst::capacity);
    ZeroedArray<Burst> full{1};
    Burst& burst = full[0];
    for (Packet& packet : packets) {
        Packet* one = &packet;
        burst.append({&one, 1});
    }
    Context context{0, shared_pool()};
    nodes::Output output{context};
    for (int node = 0; node < 3; ++node) {
        std::vector<Packet*> held;
        output.rewrite(burst, [&](Packet& packet) {
            held.push_back(&packet);
            if (held.size() == 64) {
                const Packets made = output.prepare(63, packet);
                EXPECT_FALSE(made.empty()) << "the held packets leave room";
                Pool::free(made);
                for (Packet* each : std::exchange(held, {})) {
                    output.keep(*each);
                }
            }
        });
        ASSERT_LE(burst.size(), Burst::slots);
    }
    burst.close_gaps();
    ASSERT_EQ(burst.size(), packets.size());
    for (size_t slot = 0; slot < burst.size(); ++slot) {
        ASSERT_EQ(burst.packets[slot], &packets[slot]);
    }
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

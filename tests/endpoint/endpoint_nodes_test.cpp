#include "nodes/endpoint/address_filter.hpp"
#include "nodes/endpoint/needs.hpp"
#include "tests/simulation/harness.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

const std::string one_rule = "endpoint=inside=a,local=192.0.2.1,remote=192.0.2.2";

TEST(EndpointClassifyNode, AsksByThePortsOfTheRules) {
    Harness box{{one_rule}};
    box.receive("a", udp_frame({some_flow()}));
    box.receive("b", udp_frame({some_flow().reversed()}));
    box.receive("a", udp_frame({flow_between("192.0.2.1", "224.0.0.1")}));
    EXPECT_EQ(box.run("endpoint_classify"), 3);
    const Needs both = need::endpoint_out | need::endpoint_in;
    EXPECT_EQ((box[0].needs & both).names(), "endpoint_out");
    EXPECT_EQ((box[1].needs & both).names(), "endpoint_in");
    EXPECT_FALSE(box[2].needs.has(both));
}

TEST(EndpointClassifyNode, AsksNothingForOtherAddressesAndFollowsAReload) {
    Harness box{{one_rule}};
    const Frame other = udp_frame({flow_between("10.0.0.1", "10.0.0.2")});
    const auto served = [&] {
        box.receive("a", other);
        box.run("endpoint_classify");
        const size_t count = box.run("endpoint_out");
        box.finish();
        return count;
    };
    EXPECT_EQ(served(), 0);
    box.reload({"endpoint=inside=a,local=10.0.0.0/8,remote=10.0.0.0/8"});
    EXPECT_EQ(served(), 1);
    box.reload({one_rule});
    box.advance(1s);
    EXPECT_EQ(served(), 0);
}

template <Family Version>
void expect_filter_to_hold_its_prefixes(size_t count, size_t shortest) {
    std::mt19937 random{9869};
    const auto any_address = [&] {
        Address address{.family = Version};
        put(address.octets, noise(random, address_size(Version)));
        return address;
    };
    std::vector<Prefix> prefixes(count);
    for (Prefix& prefix : prefixes) {
        const size_t choices = 8 * address_size(Version) + 1 - shortest;
        prefix = {any_address(), static_cast<u8>(shortest + random() % choices)};
    }
    const AddressFilter<Version> filter{prefixes};
    size_t strangers = 0;
    for (const Prefix& prefix : prefixes) {
        ASSERT_TRUE(filter.view().test(prefix.address.octets.data())) << to_string(prefix);
        ASSERT_TRUE(filter.view().test(prefix.network().address.octets.data()));
        strangers += filter.view().test(any_address().octets.data());
    }
    EXPECT_LE(strangers, count / 10);
}

TEST(AddressFilter, PassesEveryAddressOfItsPrefixesAndFewOthers) {
    for (const size_t count : {20, 10'000}) {
        expect_filter_to_hold_its_prefixes<Family::ipv4>(count, 16);
        expect_filter_to_hold_its_prefixes<Family::ipv6>(count, 24);
    }
}

TEST(EndpointOutNode, SplitsADatagramInItsPlaceInTheBurst) {
    Harness box{{one_rule + ",peer=always"}};
    const Frame small = udp_frame({some_flow()});
    for (const Frame& frame : {small, udp_frame({some_flow()}, 1400), small}) {
        box.receive("a", frame);
    }
    box.run("endpoint_classify");
    EXPECT_EQ(box.run("endpoint_out"), 3);
    ASSERT_EQ(box.size(), 4);
    EXPECT_EQ(copy(box[0].frame()), small);
    EXPECT_EQ(copy(box[3].frame()), small);
    TestReceiver peer;
    EXPECT_EQ(peer(copy(box[1].frame().subspan(14))).verdict, Verdict::hold);
    EXPECT_EQ(peer(copy(box[2].frame().subspan(14))).user_data.size(), 1400);
}

TEST(EndpointOutNode, HoldsALargeDatagramForASilentPeerAndThenLetsItGo) {
    Harness box{{one_rule}};
    const Frame large = udp_frame({some_flow()}, 1400);
    box.receive("a", large);
    box.run("endpoint_classify");
    box.run("endpoint_out");
    EXPECT_EQ(box.size(), 0);
    box.advance(1s);
    EXPECT_EQ(std::ranges::count(box.sent("b"), large), 1);
    EXPECT_EQ(box.command({"show", "rules"})[0]["outbound"], 1);
}

}  // namespace

}  // namespace surplus::simulation

#include "pipeline/steering.hpp"

#include <rte_thash.h>

#include "tests/unit/support.hpp"

namespace surplus::test {
namespace {

TEST(Steering, PicksTheBucketThatACardWithOurKeyPicks) {
    std::mt19937 random{5};
    const Buffer key = repeat(copy(bytes_of(Be16{rss_key_word})), 20);
    for (int round = 0; round < 2000; ++round) {
        const Buffer addresses = noise(random, round % 2 == 0 ? 8 : 32);
        std::vector<u32> words;
        for (size_t at = 0; at < addresses.size(); at += 4) {
            words.push_back(view<Be32>(addresses, at));
        }
        ASSERT_EQ(
            rss_bucket(addresses),
            rte_softrss(words.data(), static_cast<u32>(words.size()), key.data()) % rss_buckets);
    }
}

TEST(Steering, KeepsBothDirectionsAndTheErrorsThatQuoteThemTogether) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        const auto bucket = [](const Buffer& packet) {
            return rss_bucket(packet, walk_ip(packet));
        };
        const Flow flow = some_flow(family);
        const Buffer sent = packet_with(Buffer(100), {}, flow);
        EXPECT_EQ(bucket(packet_with({}, {}, flow.reversed())), bucket(sent));

        Flow from_router = flow.reversed();
        from_router.source[3] ^= 1;
        Buffer error = Buffer(fixed_header_size(family)) + hex("0304 0000 00000500") +
                       copy(Bytes{sent}.first(60));
        write_ip_header(error, 0, {from_router, icmp_protocol(family)});
        EXPECT_EQ(bucket(error), bucket(sent));
        EXPECT_NE(bucket(packet_with({}, {}, from_router)), bucket(sent));
    }
}

}  // namespace
}  // namespace surplus::test

#include <surplus/checksum.hpp>
#include <surplus/dplpmtud.hpp>

#include "tests/unit/support.hpp"

namespace surplus::test {
namespace {

TEST(PublicApi, ChecksumsTakeAnyLength) {
    EXPECT_EQ(internet_checksum(hex("0001 f203 f4f5 f6f7")), 0x220d);  // RFC 1071 §3
    std::mt19937 random{1};
    const Buffer bytes = noise(random, 200'000);
    EXPECT_EQ(internet_checksum(bytes + copy(bytes_of(Be16{internet_checksum(bytes)}))), 0);

    std::vector<Bytes> payloads{bytes};
    for (size_t size = 0; size < 70; ++size) {
        payloads.push_back(Bytes{bytes}.subspan(size, size * size));
    }
    std::vector<u32> results(payloads.size());
    crc32c_each(payloads, results);
    for (size_t i = 0; i < payloads.size(); ++i) {
        EXPECT_EQ(results[i], available_kernels().front().crc32c(payloads[i]));
    }
}

TEST(PublicApi, EncodedOptionsAreThoseThatAreDecoded) {
    EXPECT_EQ(encode_options(3, {.req = 0xc0ffee01}), hex("00 4aef 0606 c0ffee01"));
    const Buffer contents = text("more");
    const std::vector<Experiment> experiments{{7, contents}};
    for (const Buffer& data : {text("odd"), text("even")}) {
        const Options options{.apc = crc32c(data), .mrds = Mrds{3000, 2}};
        const Buffer packet = ip_packet(
            Buffer(sizeof(UdpHeader)) + data + encode_options(data.size(), options, experiments),
            sizeof(UdpHeader) + data.size());
        const DecodedDatagram decoded = decode_datagram(packet).value();
        EXPECT_EQ(decoded.findings, Finding::ocs_ok | Finding::apc_ok);
        EXPECT_EQ(copy(decoded.user_data), data);
        EXPECT_EQ(decoded.options, options);
        EXPECT_EQ(copy(decoded.experiments.at(0).contents), contents);
        EXPECT_FALSE(decode_datagram(Bytes{packet}.first(packet.size() - 1)));
    }
    EXPECT_FALSE(decode_datagram({}));
    EXPECT_THROW(encode_options(65520, {.apc = 0}), std::length_error);
}

TEST(PublicApi, DecodingGivesNoOptionsOfADamagedArea) {
    Buffer packet = packet_with(text("data"), hex("7f04 0007"));
    packet.back() ^= 1;
    const DecodedDatagram decoded = decode_datagram(packet).value();
    EXPECT_EQ(decoded.findings, Finding::ocs_bad);
    EXPECT_EQ(copy(decoded.user_data), text("data"));
    EXPECT_TRUE(decoded.experiments.empty());
}

TEST(PublicApi, DiscoveryFindsASilentMtuAndOutlivesAMove) {
    dplpmtud::Discovery::Clock::time_point now{1h};
    dplpmtud::Discovery first{Family::ipv6, 9000, now};
    dplpmtud::Discovery path = std::move(first);
    for (int step = 0; step < 100 && path.state() != dplpmtud::State::search_complete; ++step) {
        now = std::max(now, path.deadline());
        if (const auto probe = path.poll(now); probe && probe->size <= 1357) {
            EXPECT_FALSE(path.on_answer(probe->token + 1, now));
            EXPECT_TRUE(path.on_answer(probe->token, now += 10ms));
        }
    }
    EXPECT_EQ(path.size(), 1357);
    EXPECT_EQ(path.rtt(), 10ms);
}

}  // namespace

}  // namespace surplus::test

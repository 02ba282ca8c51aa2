// Bursts through both endpoints of a pair, which split and join in place.
#include <fmt/core.h>

#include "protocol/peering/greeting.hpp"
#include "tests/simulation/harness.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

class PairOfEndpoints : public testing::TestWithParam<std::tuple<std::string_view, const char*>> {
protected:
    static std::vector<std::string> settings(const std::string& inside, bool is_near) {
        const auto [set, apc] = GetParam();
        std::vector<std::string> all{"kernels=" + std::string{set}};
        for (const std::string network : {"192.0.2.", "2001:db8::"}) {
            all.push_back(
                fmt::format("endpoint=inside={},local={}{},remote={}{},peer=always,apc={}", inside,
                            network, is_near ? 1 : 2, network, is_near ? 2 : 1, apc));
        }
        return all;
    }

    /// Adds the frames in which a host sends `data`.
    void send(const Buffer& data, std::vector<Frame>& frames) {
        const Flow flow = some_flow(random() % 2 == 0 ? Family::ipv4 : Family::ipv6);
        const Buffer udp = Buffer(sizeof(UdpHeader)) + data;
        const Buffer tags = repeat(hex("81000007"), random() % 3);
        for (const Buffer& packet :
             ip_fragments_of(ip_packet(udp, udp.size(), {flow}), 1500, ++id)) {
            Frame& frame = frames.emplace_back(ethernet(packet));
            frame.insert(frame.begin() + 12, tags.begin(), tags.end());
        }
    }

    /// In bursts of any size.
    std::vector<Frame> through(Harness& box, std::span<const Frame> frames) {
        while (!frames.empty()) {
            const size_t size = 1 + random() % frames.size();
            box.arrive("a", {frames.begin(), frames.begin() + static_cast<int>(size)});
            box.finish();
            frames = frames.subspan(size);
        }
        return box.sent("b");
    }

    /// What a conforming receiver gives its applications.
    static std::vector<Buffer> received(const std::vector<Frame>& frames) {
        TestReceiver receiver;
        std::vector<Buffer> all;
        for (const Frame& frame : frames) {
            const Reception reception = receiver.receive(frame, walk_ethernet(frame), {}).value();
            EXPECT_FALSE(reception.reading.findings.has(dropping | discarding | Finding::apc_bad));
            if (reception.verdict == Verdict::deliver && !reception.user_data.empty() &&
                !peering::read_greeting(reception.user_data)) {
                all.push_back(copy(reception.user_data));
            }
        }
        return all;
    }

    std::mt19937 random{9869};
    u32 id = 0;
};

TEST_P(PairOfEndpoints, CarriesEveryDatagramWhateverTheOrderOfItsPieces) {
    Harness near{settings("a", true)};
    Harness far{settings("b", false)};
    for (int round = 0; round < 40; ++round) {
        std::vector<Buffer> datagrams(1 + random() % 40);
        std::vector<Frame> frames;
        for (Buffer& data : datagrams) {
            const std::array<size_t, 4> sizes{1 + random() % 40, 1130 + random() % 350,
                                              1130 + random() % 350, 1 + random() % 9000};
            send(data = noise(random, sizes[random() % 4]), frames);
        }
        std::vector<Frame> between = through(near, frames);
        ASSERT_EQ(received(between), datagrams);

        const bool reorders = round % 2 != 0;
        for (size_t swaps = reorders ? between.size() / 3 : 0; swaps != 0; --swaps) {
            std::swap(between[random() % between.size()], between[random() % between.size()]);
        }
        const std::vector<Frame> delivered = through(far, between);
        ASSERT_EQ(received(delivered), received(between));
        ASSERT_EQ(received(delivered).size(), datagrams.size());
        for (const Frame& frame : delivered) {
            const Headers headers = walk_ethernet(frame);
            ASSERT_TRUE(!headers.is_udp() || Datagram{headers.payload(Bytes{frame})}.is_plain());
        }
    }
    EXPECT_GT(near.count("split"), 400);
    EXPECT_EQ(far.count("reassembled"), near.count("split"));
}

INSTANTIATE_TEST_SUITE_P(EachSet, PairOfEndpoints,
                         testing::Combine(testing::ValuesIn(kernel_names()),
                                          testing::Values("off", "on")));

}  // namespace
}  // namespace surplus::simulation

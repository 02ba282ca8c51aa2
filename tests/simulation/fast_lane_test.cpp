#include "nodes/common/lane.hpp"
#include "protocol/ip/tcp.hpp"
#include "tests/simulation/lane_check.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

/// Frames of every shape that a lane knows, and of those just beside them.
class RandomFrames {
public:
    Frame next() {
        Frame frame = sound();
        if (chance(3)) {
            damage(frame);
        }
        if (chance(8)) {
            frame = frame + noise(random_, below(9));  // padding
        }
        return frame;
    }

private:
    size_t below(size_t limit) { return random_() % limit; }
    bool chance(size_t one_in) { return below(one_in) == 0; }
    const char* one_of(std::initializer_list<const char*> texts) {
        return texts.begin()[below(texts.size())];
    }

    Frame sound() {
        const bool is_ipv6 = chance(3);
        IpFields ip{
            is_ipv6 ? flow_between(chance(20) ? one_of({"fe80::1", "ff02::1", "::"}) : "fd00:1::1",
                                   one_of({"2001:db8::1", "2001:db8:1::1", "fd00:2::1", "fd00:9::1",
                                           "fd00:2::254", "3000::1"}))
                    : flow_between(
                          chance(20) ? one_of({"127.0.0.1", "224.0.0.1", "0.1.2.3"}) : "10.0.1.1",
                          one_of({"192.0.2.2", "198.18.0.1", "198.19.0.1", "10.0.2.1", "10.0.2.2",
                                  "10.0.1.1", "10.0.2.255", "203.0.113.1", "8.8.8.8"}))};
        ip.flow.source[is_ipv6 ? 15 : 3] = static_cast<u8>(random_());
        ip.flow.source_port = static_cast<u16>(random_());
        ip.hop_limit = static_cast<u8>(chance(10) ? below(3) : random_());
        if (is_ipv6 && chance(3)) {
            ip.min_pmtu = MinPmtu{static_cast<u16>(1398 + below(4) + 100 * below(2)), 0, chance(2)};
        }
        const Buffer data = noise(random_, chance(2)   ? below(40)
                                           : chance(2) ? below(1500)
                                                       : 1335 + below(42));
        Buffer packet;
        if (chance(5)) {
            ip.protocol = static_cast<u8>(chance(2) ? ip_protocol::tcp : below(64));
            packet = Buffer(ip.header_size()) + data;
            write_ip_header(packet, 0, ip);
        } else {
            const size_t udp_length = sizeof(UdpHeader) + data.size();
            packet = ip_packet(chance(3) ? Buffer(sizeof(UdpHeader)) + data
                                         : datagram_with(data, options_for(data)),
                               udp_length, ip);
        }
        Frame frame = ethernet(packet);
        const Buffer tag = hex(chance(2) ? ""
                                         : one_of({"81000007", "8100e007", "81000000", "81000009",
                                                   "88a80007", "8100000781000007"}));
        frame.insert(frame.begin() + 12, tag.begin(), tag.end());
        return frame;
    }

    Buffer options_for(const Buffer& data) {
        Buffer list = chance(5) ? Buffer{} : hex("0206") + copy(bytes_of(Be32{crc32c(data)}));
        while (chance(3)) {
            const Buffer more = hex(one_of({"01", "00", "04040500", "0505ffff02", "060600000001",
                                            "080a0000000100000000", "7f040007", "6302", "c002",
                                            "020600000000", "0405050000", "030a0014000000010008"}));
            list = chance(2) ? list + more : more + list;
        }
        return list;
    }

    void damage(Frame& frame) {
        const size_t near_end = frame.size() - 1 - below(std::min<size_t>(frame.size(), 12));
        const size_t at = chance(3) ? near_end : below(std::min<size_t>(frame.size(), 72));
        const Headers headers = walk_ethernet(frame);
        if (chance(10)) {
            frame.resize(at);
            return;
        }
        if (chance(6) && headers.has_udp_header()) {
            zero_udp_checksum(frame, headers);
            return;
        }
        frame[at] =
            static_cast<u8>(chance(2) ? frame[at] ^ 1 << below(8) : frame[at] + below(3) - 1);
        if (chance(2)) {
            reseal(frame);
        }
    }

    /// Zero and 0xffff sum alike, so the checksum moves into a port, and the sum stays right.
    static void zero_udp_checksum(Frame& frame, const Headers& headers) {
        auto& udp = edit<UdpHeader>(frame, headers.l4);
        udp.source_port = fold(u32{udp.source_port} + std::exchange(udp.checksum, 0));
    }

    std::mt19937 random_{9868};
};

using LaneCase = std::tuple<std::string_view, bool, unsigned>;

class FastLanes : public testing::TestWithParam<LaneCase> {
protected:
    static std::vector<std::string> settings() {
        const auto [set, is_router, workers] = GetParam();
        std::vector<std::string> all = is_router ? LaneCheck::router() : LaneCheck::wire();
        all.push_back("kernels=" + std::string{set});
        all.push_back("workers=" + std::to_string(workers));
        return all;
    }
};

TEST_P(FastLanes, GiveWhatTheNodesGive) {
    const auto [set, is_router, workers] = GetParam();
    LaneCheck lanes{settings()};
    RandomFrames random;
    const char* wanted = std::getenv("SURPLUS_BURSTS");
    const size_t bursts = wanted != nullptr ? std::stoul(wanted) : 100;
    for (size_t burst = 0; burst < bursts; ++burst) {
        std::vector<Frame> frames(64);
        std::ranges::generate(frames, [&] { return random.next(); });
        ASSERT_EQ(lanes.difference(burst % 2 == 0 ? "a" : "b", frames), "") << "burst " << burst;
    }
    EXPECT_GT(lanes.finished() * workers, bursts * (is_router ? 3 : 20));
}

/// Frames that a group takes, and those that a change of one byte, or of the size, makes of them.
std::vector<Frame> frames_beside(const IpFields& ip) {
    std::vector<Frame> frames;
    for (const size_t size : {1400, 1401}) {  // around a port's MTU
        frames.push_back(udp_frame(ip, size - ip.header_size() - sizeof(UdpHeader)));
    }
    const Frame sound = udp_frame(ip, 12);
    for (u16 payload = 0; payload <= u16{sizeof(UdpHeader)}; ++payload) {  // both lengths agree
        Frame frame = sound;
        Headers headers = walk_ethernet(frame);
        edit<UdpHeader>(frame, headers.l4).length = payload;
        move_ip_end(frame, headers, headers.l4 + payload);
        frames.push_back(frame);
    }
    frames.push_back(udp_frame(ip, 0));
    for (size_t at = 0; at < sound.size(); ++at) {
        frames.emplace_back(sound.begin(), sound.begin() + at + 1);
        for (const int value :
             {0, 1, 6, 127, 169, 224, 254, sound[at] - 1, sound[at] + 1, sound[at] ^ 0x20}) {
            Frame frame = sound;
            frame[at] = static_cast<u8>(value);
            frames.push_back(frame);
            reseal(frame);
            frames.push_back(frame);
        }
    }
    std::ranges::sort(frames);
    frames.erase(std::ranges::unique(frames).begin(), frames.end());
    return frames;
}

TEST_P(FastLanes, JudgeAFrameInAGroupAsTheyDoAlone) {
    LaneCheck lanes{settings()};
    // A change of its first octet makes each source link-local.
    const IpFields ipv4{flow_between("10.254.1.1", "192.0.2.2")};
    const IpFields ipv6{flow_between("fd80::1", "2001:db8::1")};
    IpFields stamped = ipv6;
    stamped.min_pmtu = MinPmtu{1500};
    std::mt19937 random{9268};
    for (const IpFields& ip : {ipv4, ipv6, stamped}) {
        for (const Frame& frame : frames_beside(ip)) {
            const auto ipv6_positions =
                static_cast<u8>(std::array<size_t, 3>{0, 0xff, random()}[random() % 3]);
            const std::vector<Frame> group = group_around(frame, random() % 8, ipv6_positions);
            for (const char* port : {"a", "b"}) {
                ASSERT_EQ(lanes.difference(port, group), "") << testing::PrintToString(frame);
            }
        }
    }
}

TEST_P(FastLanes, KeepEachFramesPlaceInABurstOfSeveralGroups) {
    LaneCheck lanes{settings()};
    std::vector<Frame> frames;
    std::vector<Frame> left;
    for (size_t host = 0; host < 3 * FrameGroup::size + 3; ++host) {
        IpFields ip{flow_between("10.0.1.1", host % 5 == 0 ? "8.8.8.8" : "192.0.2.2")};
        ip.flow.source[3] = static_cast<u8>(host);
        frames.push_back(udp_frame(ip, 4 + host));
        if (!lanes.left_of("a", {frames.back()}).empty()) {
            left.push_back(frames.back());
        }
    }
    EXPECT_LT(left.size(), frames.size());
    EXPECT_EQ(lanes.left_of("a", frames), left);
    EXPECT_EQ(lanes.difference("a", frames), "");
}

std::vector<std::string_view> kernel_names() {
    std::vector<std::string_view> names;
    std::ranges::transform(available_kernels(), std::back_inserter(names), &Kernels::name);
    return names;
}

INSTANTIATE_TEST_SUITE_P(EachSet, FastLanes,
                         testing::Combine(testing::ValuesIn(kernel_names()), testing::Bool(),
                                          testing::Values(1U, 2U)));

TEST(FastLane, KeepsItsFramesInOrderWithThoseThatItLeaves) {
    Harness box{{}};
    Frame damaged = ethernet(packet_with(text("data"), hex("0206 00000000")));
    const std::vector<Frame> frames{udp_frame({some_flow()}, 20), damaged,
                                    udp_frame({some_flow()}, 21), hex("00"),
                                    udp_frame({some_flow()}, 22)};
    box.arrive("a", frames);
    box.run("rx");
    EXPECT_EQ(box.run("classify"), 2);
    box.finish();
    EXPECT_EQ(box.sent("b"), frames);
}

struct WideIsa {
    static constexpr bool has_wide_vectors = true;
};

/// Two groups of plain packets.
class Groups : public testing::TestWithParam<u8> {
protected:
    Groups() {
        EXPECT_TRUE(shared_pool().allocate(packets));
        const std::vector<Frame> frames = group_around({}, FrameGroup::size, GetParam());
        for (size_t i = 0; i < packets.size(); ++i) {
            const Frame& frame = frames[i % frames.size()];
            put(packets[i]->resize(frame.size()), frame);
            bytes += frame.size();
        }
    }

    ~Groups() override { Pool::free(packets); }

    std::pair<size_t, u64> offer(u32 mtu = 1500) {
        const nodes::Grouped taken = grouper.offer(packets, [&](FrameGroup& group, size_t) {
            return group.are_plain(mtu) && group.are_routable({});
        });
        return {taken.packets, taken.bytes};
    }

    std::array<Packet*, 2 * FrameGroup::size> packets{};
    u64 bytes = 0;
    nodes::Grouper<WideIsa> grouper;
};

TEST_P(Groups, AreTakenUpToOneThatHasAChain) {
    EXPECT_EQ(offer(), std::pair(packets.size(), bytes));
    packets.back()->pkt_len += 100;
    EXPECT_EQ(offer(), std::pair(packets.size() / 2, bytes / 2));
}

TEST_P(Groups, AreTriedAgainSoonAfterABurstThatHadNone) {
    EXPECT_EQ(offer(35).first, 0);
    size_t bursts = 1;
    while (offer().first == 0 && bursts < 100) {
        ++bursts;
    }
    EXPECT_EQ(bursts, 16);
}

INSTANTIATE_TEST_SUITE_P(EachMixOfVersions, Groups, testing::Values(0x00, 0xff, 0x0f, 0xf0));

TEST(FastLane, LeavesAnOcsOfZeroEvenWhereItsSumIsRight) {
    LaneCheck lanes{LaneCheck::wire()};
    for (u32 number = 0;; ++number) {
        const Buffer data = copy(bytes_of(Be32{number}));
        if (Frame frame =
                ethernet(packet_with(data, hex("0206") + copy(bytes_of(Be32{crc32c(data)}))));
            view<Be16>(frame, frame.size() - 8) == 0xffff) {
            EXPECT_EQ(lanes.difference("a", {frame}), "");
            edit<Be16>(frame, frame.size() - 8) = 0;
            EXPECT_EQ(lanes.difference("a", {frame}), "");
            break;
        }
    }
    EXPECT_EQ(lanes.finished(), 1);
}

TEST(FastLane, IsClosedForAsLongAsThereAreEndpointRules) {
    const std::string covering = "endpoint=inside=a,local=192.0.2.1,remote=192.0.2.2";
    Harness box{{covering}};
    for (const bool has_rule : {true, false, true}) {
        box.reload(has_rule ? std::vector{covering} : std::vector<std::string>{});
        box.arrive("a", {udp_frame({some_flow()}, 20)});
        box.run("rx");
        EXPECT_EQ(box.run("classify"), has_rule);
        box.finish();
    }
}

TEST(FastLane, FollowsARouteAndANeighbourFromOneBurstToTheNext) {
    Harness box{LaneCheck::router()};
    const auto destination = [&] {
        box.arrive("a", {udp_frame({flow_between("10.0.1.1", "192.0.2.2")}, 20)});
        box.run("rx");
        return view<Mac>(box.sent("b").at(0)).back();
    };
    EXPECT_EQ(destination(), 1);
    box.command({"neighbor", "add", "10.0.2.1=02:00:00:00:00:07"});
    EXPECT_EQ(destination(), 7);
    box.command({"route", "add", "192.0.2.2/32=10.0.2.2"});
    EXPECT_EQ(destination(), 2);
}

}  // namespace

}  // namespace surplus::simulation

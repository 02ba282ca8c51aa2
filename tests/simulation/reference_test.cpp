#include "tests/simulation/reference.hpp"

#include "protocol/ip/tcp.hpp"
#include "protocol/udp_options/splitter.hpp"

namespace surplus::simulation {
namespace {

using namespace test;

/// Frames of every common shape, and of those just beside them.
class RandomFrames {
public:
    /// A datagram's parts mostly follow each other, but some are late, lost or repeated.
    std::vector<Frame> burst() {
        std::vector<Frame> frames;
        const size_t size = 1 + below(150);
        while (frames.size() < size) {
            for (const Buffer& packet : sound()) {
                for (size_t copies = chance(20) ? below(3) : 1; copies != 0; --copies) {
                    const size_t early = chance(6) ? below(frames.size() + 1) : 0;
                    frames.insert(frames.end() - static_cast<int>(early), framed(packet));
                }
            }
        }
        return frames;
    }

private:
    size_t below(size_t limit) { return random_() % limit; }
    bool chance(size_t one_in) { return below(one_in) == 0; }
    const char* one_of(std::initializer_list<const char*> texts) {
        return texts.begin()[below(texts.size())];
    }

    Frame framed(const Buffer& packet) {
        Frame frame = ethernet(packet);
        frame.insert(frame.begin() + 12, tag_.begin(), tag_.end());
        if (chance(5)) {
            damage(frame);
        }
        return chance(8) ? frame + noise(random_, below(9)) : frame;  // padding
    }

    /// The IP packets of one datagram.
    std::vector<Buffer> sound() {
        tag_ = hex(chance(2) ? ""
                             : one_of({"81000007", "8100e007", "81000000", "81000009", "88a80007",
                                       "8100000781000007"}));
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
        if (chance(5)) {
            ip.protocol = static_cast<u8>(chance(2) ? ip_protocol::tcp : below(64));
            Buffer packet = Buffer(ip.header_size()) + data;
            write_ip_header(packet, 0, ip);
            return {packet};
        }
        const size_t udp_length = sizeof(UdpHeader) + data.size();
        const Buffer packet = ip_packet(
            chance(3) ? Buffer(sizeof(UdpHeader)) + data : datagram_with(data, options_for(data)),
            udp_length, ip);
        const size_t limit = 60 + data.size() / (1 + below(4));
        return data.empty() || !chance(3) ? std::vector<Buffer>{packet}
               : chance(4)                ? fragments_of(packet, limit + ip.header_size())
                                          : pieces_of(packet, limit, ip);
    }

    std::vector<Buffer> pieces_of(const Buffer& packet, size_t limit, const IpFields& ip) {
        const Splitter splitter{Datagram{walk_ip(packet).payload(Bytes{packet})},
                                static_cast<u32>(random_()), limit,
                                chance(6) ? Options{.mds = 1200} : Options{}};
        std::vector<Buffer> pieces;
        for (size_t index = 0; index < splitter.count(); ++index) {
            Buffer piece(splitter.size(index));
            splitter.write(index, piece);
            pieces.push_back(ip_packet(piece, sizeof(UdpHeader), ip));
        }
        return pieces;
    }

    std::vector<Buffer> fragments_of(const Buffer& packet, size_t mtu) {
        return ip_fragments_of(packet, mtu, static_cast<u32>(random_()));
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
    Buffer tag_;
};

using Role = ReferenceCheck::Role;

class Reference : public testing::TestWithParam<std::tuple<std::string_view, Role>> {
protected:
    ReferenceCheck check{std::get<Role>(GetParam()), std::get<std::string_view>(GetParam())};
};

TEST_P(Reference, AgreesWithTheGraphOnRandomBursts) {
    RandomFrames random;
    const char* wanted = std::getenv("SURPLUS_BURSTS");
    const size_t bursts = wanted != nullptr ? std::stoul(wanted) : 100;
    for (size_t burst = 0; burst < bursts; ++burst) {
        ASSERT_EQ(check.difference(burst % 2 == 0 ? "a" : "b", random.burst()), "") << burst;
    }
    EXPECT_GT(check.common, 10 * bursts);
    EXPECT_GT(check.forwarded, 10 * bursts);
}

/// Frames of a common shape, and those that a change of one byte, or of the size, makes of them.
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

TEST_P(Reference, AgreesOnEachFrameBesideACommonShape) {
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
                ASSERT_EQ(check.difference(port, group), "") << testing::PrintToString(frame);
            }
        }
    }
}

TEST_P(Reference, AgreesOnAnOcsOfZeroWhoseSumIsRight) {
    for (u32 number = 0;; ++number) {
        const Buffer data = copy(bytes_of(Be32{number}));
        if (Frame frame =
                ethernet(packet_with(data, hex("0206") + copy(bytes_of(Be32{crc32c(data)}))));
            view<Be16>(frame, frame.size() - 8) == 0xffff) {
            EXPECT_EQ(check.difference("a", {frame}), "");
            edit<Be16>(frame, frame.size() - 8) = 0;
            EXPECT_EQ(check.difference("a", {frame}), "");
            break;
        }
    }
}

INSTANTIATE_TEST_SUITE_P(EachSet, Reference,
                         testing::Combine(testing::ValuesIn(kernel_names()),
                                          testing::Values(Role::wire, Role::wire_with_rules,
                                                          Role::router)));

}  // namespace

}  // namespace surplus::simulation

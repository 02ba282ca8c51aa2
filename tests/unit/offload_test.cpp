#include "protocol/ip/offload.hpp"

#include "protocol/ip/forwarding.hpp"
#include "protocol/ip/tcp.hpp"
#include "tests/unit/support.hpp"

namespace surplus::test {
namespace {

Buffer ethernet_ipv4(u8 protocol, const Buffer& payload) {
    Buffer frame = Buffer(12) + hex("0800") + Buffer(20) + payload;
    write_ip_header(frame, 14, {some_flow(), protocol});
    return frame;
}

bool tcp_checksum_ok(const Buffer& frame, size_t l3) {
    const Headers headers = walk_ip(frame, l3);
    const Bytes segment = headers.payload(Bytes{frame});
    return sums_to_ones(pseudo_header_sum(frame, headers, segment.size()) + sum(segment));
}

TEST(Mss, IsClampedUnlessTcpAoSignsIt) {
    Buffer plain =
        ethernet_ipv4(6, hex("0001 0002 00000001 00000000 7002 0000 0000 0000 020405b4 01010101"));
    Buffer signed_syn =
        ethernet_ipv4(6, hex("0001 0002 00000001 00000000 7002 0000 0000 0000 020405b4 1d040101"));
    EXPECT_TRUE(clamp_mss(plain, walk_ethernet(plain), 1400));
    EXPECT_FALSE(clamp_mss(signed_syn, walk_ethernet(signed_syn), 1400));
}

TEST(Offload, FinishesAnOpenChecksumInsideATunnelButNoWrongOne) {
    Buffer inner =
        ethernet_ipv4(6, hex("0001 0002 00000001 00000000 5010 0000 0000 0000") + text("data"));
    const auto tunnels = [&] {
        const Buffer packet = copy(Bytes{inner}.subspan(14));
        return std::array{
            ethernet_ipv4(4, packet), ethernet_ipv4(47, hex("2000 0800 00000001") + packet),
            ethernet_ipv4(17, hex("0001 17c1 0000 0000 0100 6558 00000100 00000000") + inner)};
    };
    for (Buffer& frame : tunnels()) {
        EXPECT_FALSE(finish_open_checksum(frame));
    }
    edit<TcpHeader>(inner, 34).checksum = fold(pseudo_header_sum(inner, walk_ethernet(inner), 24));
    for (Buffer& frame : tunnels()) {
        EXPECT_TRUE(finish_open_checksum(frame));
        EXPECT_TRUE(tcp_checksum_ok(frame, frame.size() - 44));
    }
}

TEST(Offload, FinishesSctpWithItsCrc) {
    Buffer frame = ethernet_ipv4(132, Buffer(32));
    EXPECT_TRUE(finish_open_checksum(frame));
    EXPECT_EQ(copy(Bytes{frame}.subspan(42, 4)), hex("aa36918a"));  // RFC 3720 appendix B.4
}

TEST(Offload, GivesEachTcpSegmentItsOwnSequenceFlagsAndId) {
    const Buffer frame =
        ethernet_ipv4(6, hex("0001 0002 fffffffe 00000000 5099 0000 0000 0000") + text("abcdefg"));
    Segmenter segmenter = Segmenter::of(frame, 34, 3).value();
    std::vector<std::array<size_t, 4>> segments;
    while (!segmenter.done()) {
        Buffer segment(segmenter.next_size());
        segmenter.write_next(segment);
        EXPECT_TRUE(tcp_checksum_ok(segment, 14) &&
                    ip_checksum_ok(segment, walk_ethernet(segment)));
        const auto& tcp = view<TcpHeader>(segment, 34);
        segments.push_back(
            {view<Ipv4Header>(segment, 14).id, tcp.sequence, tcp.flags, segment.back()});
    }
    EXPECT_EQ(segments, (decltype(segments){
                            {0, 0xfffffffe, 0x90, 'c'}, {1, 1, 0x10, 'f'}, {2, 4, 0x19, 'g'}}));
}

}  // namespace
}  // namespace surplus::test

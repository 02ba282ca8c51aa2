// The first step of a walk over a burst's headers. It recognises the shapes that nearly all frames
// have, a vector of frames at a time and with no branch for any one of them. Other frames are left
// to `walk_ethernet`.
//
// A common frame has at most one 802.1Q tag, and then a whole IP packet with at least eight bytes
// of payload. That is IPv4 with no options and a right checksum, or IPv6 with no extension header
// but one that holds MinPMTU alone.
#pragma once

#include "protocol/ip/min_pmtu.hpp"
#include "protocol/kernels/specialize.hpp"
#include "protocol/kernels/transpose.hpp"

namespace surplus {

/// All that a common frame's `Headers` depend on, in one word. It is zero for other frames.
struct Shape {
    static constexpr u32 size_mask = 0xffff;
    static constexpr int protocol_shift = 16;
    static constexpr u32 protocol_mask = 0xffU << protocol_shift;
    static constexpr u32 icmp = u32{ip_protocol::icmp} << protocol_shift;
    static constexpr u32 udp = u32{ip_protocol::udp} << protocol_shift;
    static constexpr u32 ipv4 = 1U << 24;
    static constexpr u32 ipv6 = 1U << 25;
    static constexpr u32 tagged = 1U << 26;
    static constexpr u32 hop_by_hop = 1U << 27;
    /// UDP whose length is not that of the IP payload.
    static constexpr u32 surplus = 1U << 28;
    /// Its hop limit is 0 or 1.
    static constexpr u32 last_hop = 1U << 29;

    u32 bits;  ///< The flags above, then the protocol, and then the IP size in 16 bits.

    bool is_common() const noexcept { return bits != 0; }
    bool has(u32 flags) const noexcept { return (bits & flags) != 0; }
    bool is_untagged(u32 version) const noexcept { return (bits & (version | tagged)) == version; }

    /// A caller that knows the version and the tags gets constant offsets.
    [[gnu::always_inline]] Headers headers(Family family, bool has_tag) const noexcept {
        const bool is_ipv4 = family == Family::ipv4;
        const bool has_hop_by_hop = !is_ipv4 && has(hop_by_hop);
        if ((bits & size_mask) <
            fixed_header_size(family) + 8 * has_hop_by_hop + sizeof(UdpHeader)) {
            __builtin_unreachable();
        }
        const size_t l3 = sizeof(EthernetHeader) + has_tag * sizeof(VlanTag);
        const size_t protocol_field = is_ipv4          ? offsetof(Ipv4Header, protocol)
                                      : has_hop_by_hop ? sizeof(Ipv6Header)
                                                       : offsetof(Ipv6Header, next_header);
        return {.end = static_cast<u32>(l3 + (bits & size_mask)),
                .l3 = static_cast<u16>(l3),
                .form = Form::whole,
                .tags = has_tag,
                .l4 = static_cast<u16>(l3 + fixed_header_size(family) + 8 * has_hop_by_hop),
                .destination = static_cast<u16>(l3 + (is_ipv4 ? offsetof(Ipv4Header, destination)
                                                              : offsetof(Ipv6Header, destination))),
                .protocol_field = static_cast<u16>(l3 + protocol_field),
                .protocol = static_cast<u8>(bits >> protocol_shift),
                .is_checked = true,
                .family = family,
                .hop_by_hop = has_hop_by_hop};
    }

    [[gnu::always_inline]] Headers headers() const noexcept {
        return headers(has(ipv6) ? Family::ipv6 : Family::ipv4, has(tagged));
    }
};

/// Finds the shapes of `Isa::lanes` frames. It reads the first 80 bytes of each buffer, however
/// short the frame in it is. A check sets any bit of a lane of `faults` to object to that frame.
template <class Isa>
class ShapeFinder {
public:
    using Words = typename Isa::Words;

    ShapeFinder(u8* const* frames, const u32* sizes) noexcept {
        std::memcpy(&sizes_, sizes, sizeof sizes_);
        const Front front{frames, l3 - sizeof(u32)};
        add_ipv4(frames, front);
        if (others_ == 0) [[likely]] {
            return;
        }
        const auto tags = Words((front[0] & 0xffff) == ether_type::vlan);
        if (Isa::lane_bits(tags) == 0) {
            add_ipv6(frames, front);
            return;
        }
        // Without its first four bytes, a tagged frame has the offsets of an untagged one.
        const Words skipped = tags & u32{sizeof(VlanTag)};
        std::array<u8*, Isa::lanes> inner;
        for (size_t i = 0; i < Isa::lanes; ++i) {
            inner[i] = frames[i] + skipped[i];
        }
        sizes_ -= skipped;
        const Front inner_front{inner.data(), l3 - sizeof(u32)};
        add_ipv4(inner.data(), inner_front);
        add_ipv6(inner.data(), inner_front);
        shapes_ |= Words(shapes_ != 0) & tags & Shape::tagged;
    }

    const Words& shapes() const noexcept { return shapes_; }
    const Words& sources() const noexcept { return sources_; }
    const Words& destinations() const noexcept { return destinations_; }
    /// A bit for each frame of no common shape.
    u32 others() const noexcept { return others_; }

private:
    /// The EtherType, and the first three words of the IP header.
    using Front = kernel::Transposed<Isa::lanes>;

    static constexpr u32 l3 = sizeof(EthernetHeader);

    void add_ipv4(u8* const* frames, const Front& front) noexcept {
        const auto is_ipv4 = Words((front[0] & 0xffff) == ether_type::ipv4);
        if (Isa::lane_bits(is_ipv4) == 0) [[unlikely]] {
            return;
        }
        // The two addresses, and a UDP header.
        const kernel::Transposed<Isa::lanes> back{frames, l3 + offsetof(Ipv4Header, source)};
        Words pairs{};
        Words upper{};
#pragma GCC unroll 5
        for (const Words* word : {&front[1], &front[2], &front[3], &back[0], &back[1]}) {
            pairs += *word;
            upper += *word >> 16;
        }
        const Words sum = pairs - (upper << 16) + upper;
        const Words faults = ~is_ipv4 | (front[1] >> 24 ^ 0x45) |
                             (front[2] & (Ipv4Header::more_fragments | Ipv4Header::offset_mask)) |
                             (((sum & 0xffff) + (sum >> 16)) ^ 0xffff);
        const Words ip_size = front[1] & 0xffff;
        sources_ = back[0];
        destinations_ = back[1];
        add(faults, ip_size | Shape::ipv4 | (Words(front[3] >> 25 == 0) & Shape::last_hop),
            front[3] >> 16 & 0xff, ip_size, ip_size - u32{sizeof(Ipv4Header)}, back[3] >> 16);
    }

    void add_ipv6(u8* const* frames, const Front& front) noexcept {
        // A UDP header, which is in the second half if a Hop-by-Hop header is in the first.
        const kernel::Transposed<Isa::lanes> back{frames, l3 + sizeof(Ipv6Header)};
        constexpr u32 min_pmtu_alone = MinPmtuOption::option_type << 8 | MinPmtuOption::data_size;
        const Words next_header = front[2] >> 8 & 0xff;
        const auto hop_by_hop = Words(next_header == ip_protocol::hop_by_hop);
        const Words protocol = next_header | (hop_by_hop & back[0] >> 24);
        Words faults = ((front[0] & 0xffff) ^ ether_type::ipv6) | (front[1] >> 28 ^ 6) |
                       (hop_by_hop & ((back[0] & 0xffffff) ^ min_pmtu_alone));
#pragma GCC unroll 5
        for (const u8 type : extension_headers) {
            faults |= Words(protocol == type);
        }
        const Words ip_size = (front[2] >> 16) + u32{sizeof(Ipv6Header)};
        sources_ = shapes_ == 0 ? front[3] : sources_;
        add(faults,
            ip_size | Shape::ipv6 | (hop_by_hop & Shape::hop_by_hop) |
                (Words((front[2] & 0xfe) == 0) & Shape::last_hop),
            protocol, ip_size, (front[2] >> 16) - (hop_by_hop & 8),
            (hop_by_hop != 0 ? back[3] : back[1]) >> 16);
    }

    void add(const Words& faults, const Words& shape, const Words& protocol, const Words& ip_size,
             const Words& payload, const Words& udp_length) noexcept {
        // A difference that is negative has its top bit set.
        const Words misfits = ((payload - u32{sizeof(UdpHeader)}) | (sizes_ - l3 - ip_size)) >> 31;
        const auto surplus = Words(protocol == ip_protocol::udp) & ~Words(udp_length == payload);
        shapes_ |= Words((faults | misfits) == 0) &
                   (shape | protocol << Shape::protocol_shift | (surplus & Shape::surplus));
        others_ = Isa::lane_bits(Words(shapes_ == 0));
    }

    Words sizes_;
    Words shapes_{};
    Words sources_{};
    Words destinations_{};
    u32 others_ = (1U << Isa::lanes) - 1;
};

}  // namespace surplus

// A shortcut through `walk_ethernet`, for the fast lanes. That stays the definition.
#pragma once

#include "protocol/ip/min_pmtu.hpp"
#include "protocol/kernels/ones_complement.hpp"

namespace surplus {

inline constexpr size_t shortest_common_frame =
    sizeof(EthernetHeader) + sizeof(VlanTag) + sizeof(Ipv4Header) + sizeof(UdpHeader);

/// What follows the Next Header of a Hop-by-Hop header with MinPMTU alone: a length of zero, and
/// then the option's type and its length.
inline constexpr u32 min_pmtu_alone = MinPmtuOption::option_type << 8 | MinPmtuOption::data_size;

/// For an untagged frame whose only extension header, if it has one, holds MinPMTU alone.
template <bool HopByHop>
Headers common_ipv6_headers(Bytes frame) noexcept {
    constexpr u16 l3 = sizeof(EthernetHeader);
    constexpr u16 after = l3 + sizeof(Ipv6Header);
    constexpr u16 protocol_field = HopByHop ? after : l3 + offsetof(Ipv6Header, next_header);
    return {.end = u32{after} + view<Ipv6Header>(frame, l3).payload_length,
            .l3 = l3,
            .l4 = HopByHop ? after + 8 : after,
            .destination = l3 + offsetof(Ipv6Header, destination),
            .protocol_field = protocol_field,
            .protocol = frame[protocol_field],
            .family = Family::ipv6,
            .form = Form::whole,
            .hop_by_hop = HopByHop};
}

/// Calls `then(frame, headers)` for a frame of one of the common shapes, and returns what that
/// does. For any other it returns false. The shapes have at most one 802.1Q tag, and then IPv4 with
/// no options and no fragmentation, or IPv6 with no extension header but one of MinPMTU alone.
///
/// `headers` are those that `walk_ethernet` finds, except that a tagged frame is given without its
/// first four bytes. So the offsets are constants in each of the three calls.
template <class Then>
bool with_common_headers(MutableBytes frame, Then then) noexcept {
    constexpr size_t l3 = sizeof(EthernetHeader);
    if (frame.size() < shortest_common_frame) [[unlikely]] {
        return false;
    }
    // Whether the EtherType and the start of the IP header are as given, under a mask.
    const auto begins_with = [&](u32 value, u32 mask) {
        return (load<u32>(&frame[offsetof(EthernetHeader, type)]) & network_order(mask)) ==
               network_order(value);
    };
    const auto is_ipv4 = [&] { return begins_with(ether_type::ipv4 << 16 | 0x4500, 0xffffff00); };
    u8 tags = 0;
    if (!is_ipv4()) [[unlikely]] {
        tags = begins_with(u32{ether_type::vlan} << 16, 0xffff0000);
        frame = frame.subspan(tags * sizeof(VlanTag));
    }

    if (is_ipv4()) {
        const auto& ip = view<Ipv4Header>(frame, l3);
        Headers headers = ipv4_headers(l3, l3 + sizeof ip, ip, Form::whole);
        headers.tags = tags;
        constexpr u16 fragment_bits = Ipv4Header::more_fragments | Ipv4Header::offset_mask;
        // The last test also fails for a length under that of the header.
        if ((std::bit_cast<u16>(ip.fragment) & network_order(fragment_bits)) != 0 ||
            size_t{ip.total_length} - sizeof ip > frame.size() - headers.l4) [[unlikely]] {
            return false;
        }
        return then(frame, headers);
    }

    constexpr size_t l4 = l3 + sizeof(Ipv6Header);
    const size_t end = l4 + view<Be16>(frame, l3 + offsetof(Ipv6Header, payload_length));
    if (!begins_with(u32{ether_type::ipv6} << 16 | 0x6000, 0xfffff000) || end > frame.size())
        [[unlikely]] {
        return false;
    }
    const auto call = [&](Headers headers) {
        headers.tags = tags;
        return (headers.protocol == ip_protocol::udp || !is_extension_header(headers.protocol)) &&
               then(frame, headers);
    };
    if (view<Ipv6Header>(frame, l3).next_header != ip_protocol::hop_by_hop) {
        return call(common_ipv6_headers<false>(frame));
    }
    return end >= l4 + 8 && (view<Be32>(frame, l4) & 0xffffff) == min_pmtu_alone &&
           call(common_ipv6_headers<true>(frame));
}

/// A total of 16-bit words in the machine's byte order, modulo 65,535.
class WordTotal {
public:
    void add(u64 words) noexcept { total_ = add_with_carry(total_, words); }

    template <size_t Size>
    void add_bytes(const u8* bytes) noexcept {
        for (size_t at = 0; at + sizeof(u64) <= Size; at += sizeof(u64)) {
            add(load<u64>(bytes + at));
        }
        if constexpr (Size % sizeof(u64) != 0) {
            add(load<u32>(bytes + Size - sizeof(u32)));
        }
    }

    /// A field's value, which is not in network byte order. To multiply by 256 swaps the bytes.
    void add_value(u64 value) noexcept {
        add(value << (std::endian::native == std::endian::little ? 8 : 0));
    }

    /// Whether it is that of a right checksum, given that not every word was zero. Multiplying by
    /// the inverse of 65,535 takes its multiples, and nothing else, to the smallest numbers.
    bool is_right() const noexcept {
        constexpr u64 inverse = -(UINT64_MAX / 0xffff);
        static_assert(inverse * 0xffff == 1);
        return total_ * inverse <= UINT64_MAX / 0xffff;
    }

private:
    u64 total_ = 0;
};

/// For a header with no options.
inline bool is_ipv4_checksum_right(const u8* header) noexcept {
    WordTotal total;
    total.add_bytes<sizeof(Ipv4Header)>(header);
    return total.is_right();
}

/// The option of such a frame, if it has `hop_by_hop`.
inline MinPmtuOption& only_min_pmtu(MutableBytes frame, const Headers& headers) noexcept {
    return edit<MinPmtuOption>(frame, headers.l4 - sizeof(MinPmtuOption));
}

}  // namespace surplus

// A shortcut through `with_common_headers`, which judges eight frames at once, one in each lane of
// a vector. `walk_ethernet` and forwarding.hpp stay the definition.
//
// A group passes whole or not at all, so a check has no branch and no order. It sets any bit of a
// lane of `faults` to object to that frame.
#pragma once

#include "protocol/ip/common_headers.hpp"
#include "protocol/ip/forwarding.hpp"
#include "protocol/kernels/transpose.hpp"

namespace surplus {

class FrameGroup {
public:
    using Words = kernel::Words;
    static constexpr size_t size = kernel::lane_count;

    /// A masked comparison of a frame's first bytes, as they lie in memory.
    struct MacFilter {
        u64 mask;
        u64 address;
    };

    /// It reads the first 70 bytes of each buffer, however short the frame in it is.
    FrameGroup(const std::array<u8*, size>& frames, const Words& sizes) noexcept
        : frames_(frames), sizes_(sizes), front_(read(l3 - sizeof(u32))) {}

    const Words& sizes() const noexcept { return sizes_; }

    /// True only if all are untagged, of a common shape, within `mtu`, and without UDP options.
    bool are_plain(u32 mtu) noexcept { return pass<false>(mtu, Words{}); }

    /// The same for any MTU. Each must also pass `filter`, and have a right checksum, hops left,
    /// and a source whose first octet is not that of a special prefix.
    bool are_routable(const MacFilter& filter) noexcept {
        const kernel::Transposed link{[&](size_t i) { return frames_[i]; }};
        const auto [first_mask, last_mask] = std::bit_cast<std::array<u32, 2>>(filter.mask);
        const auto [first, last] = std::bit_cast<std::array<u32, 2>>(filter.address);
        return pass<true>(UINT16_MAX,
                          ((link[0] & first_mask) ^ first) | ((link[1] & last_mask) ^ last));
    }

    /// For a group that has passed: calls `visit(index, frame, headers)` for each frame.
    template <class Visit>
    void each(Visit visit) const noexcept {
        const auto visit_ipv4 = [&](size_t i) {
            const MutableBytes frame{frames_[i], sizes_[i]};
            visit(i, frame,
                  ipv4_headers(l3, l3 + sizeof(Ipv4Header), view<Ipv4Header>(frame, l3),
                               Form::whole));
        };
        if (is_all_ipv4_) {
#pragma GCC unroll 8
            for (size_t i = 0; i < size; ++i) {
                visit_ipv4(i);
            }
            return;
        }
#pragma GCC unroll 8
        for (size_t i = 0; i < size; ++i) {
            const MutableBytes frame{frames_[i], sizes_[i]};
            if (!is_ipv6(frame.data())) [[unlikely]] {
                visit_ipv4(i);
            } else if (view<Ipv6Header>(frame, l3).next_header == ip_protocol::hop_by_hop) {
                visit(i, frame, common_ipv6_headers<true>(frame));
            } else {
                visit(i, frame, common_ipv6_headers<false>(frame));
            }
        }
    }

private:
    static constexpr u32 l3 = sizeof(EthernetHeader);

    static bool is_ipv6(const u8* frame) noexcept {
        return load<u16>(frame + offsetof(EthernetHeader, type)) == network_order(ether_type::ipv6);
    }

    kernel::Transposed read(size_t offset) const noexcept {
        kernel::Transposed words{[&](size_t i) { return frames_[i] + offset; }};
        words.to_network_order();
        return words;
    }

    /// The first frame's IP version is tried first. Most groups have no other.
    template <bool IsRouted>
    bool pass(u32 mtu, const Words& link_faults) noexcept {
        Words as_ipv4 = link_faults;
        Words as_ipv6 = link_faults;
        if (is_ipv6(frames_[0])) {
            check_ipv6<IsRouted>(as_ipv6, mtu);
            if (kernel::is_zero(as_ipv6)) [[likely]] {
                return true;
            }
            check_ipv4<IsRouted>(as_ipv4, mtu);
        } else {
            check_ipv4<IsRouted>(as_ipv4, mtu);
            if (kernel::is_zero(as_ipv4)) [[likely]] {
                return is_all_ipv4_ = true;
            }
            check_ipv6<IsRouted>(as_ipv6, mtu);
        }
        return kernel::is_zero(as_ipv4 < as_ipv6 ? as_ipv4 : as_ipv6);
    }

    /// `back` has the two addresses and the UDP header.
    template <bool IsRouted>
    void check_ipv4(Words& faults, u32 mtu) const noexcept {
        const kernel::Transposed back = read(l3 + offsetof(Ipv4Header, source));
        const Words ip_size = front_[1] & 0xffff;
        const Words payload = ip_size - u32{sizeof(Ipv4Header)};
        faults |= ((front_[0] & 0xffff) ^ ether_type::ipv4) | (front_[1] >> 24 ^ 0x45);
        faults |= front_[2] & (Ipv4Header::more_fragments | Ipv4Header::offset_mask);
        faults |= Words((front_[3] >> 16 & 0xff) == ip_protocol::udp) & (back[3] >> 16 ^ payload);
        check_sizes(faults, ip_size, payload, mtu);
        if constexpr (IsRouted) {
            Words sum{};
#pragma GCC unroll 5
            for (const Words* word : {&front_[1], &front_[2], &front_[3], &back[0], &back[1]}) {
                sum += (*word & 0xffff) + (*word >> 16);
            }
            faults |= ((sum & 0xffff) + (sum >> 16)) ^ 0xffff;
            check_route<Family::ipv4>(faults, front_[3] >> 24, back[0]);
        }
    }

    /// `back` has the UDP header, in its second half if a Hop-by-Hop header is in its first.
    template <bool IsRouted>
    void check_ipv6(Words& faults, u32 mtu) const noexcept {
        const kernel::Transposed back = read(l3 + sizeof(Ipv6Header));
        const Words next_header = front_[2] >> 8 & 0xff;
        const auto hop_by_hop = Words(next_header == ip_protocol::hop_by_hop);
        const Words protocol = next_header | (hop_by_hop & back[0] >> 24);
        const Words payload = (front_[2] >> 16) - (hop_by_hop & 8);
        const Words udp_length = ((hop_by_hop & back[3]) | (~hop_by_hop & back[1])) >> 16;
        faults |= ((front_[0] & 0xffff) ^ ether_type::ipv6) | (front_[1] >> 28 ^ 6);
        faults |= hop_by_hop & ((back[0] & 0xffffff) ^ min_pmtu_alone);
        faults |= Words(protocol != ip_protocol::tcp) &
                  ((protocol ^ ip_protocol::udp) | (udp_length ^ payload));
        check_sizes(faults, (front_[2] >> 16) + u32{sizeof(Ipv6Header)}, payload, mtu);
        if constexpr (IsRouted) {
            check_route<Family::ipv6>(faults, front_[2] & 0xff, front_[3]);
        }
    }

    /// A difference that is negative has its top bit set.
    void check_sizes(Words& faults, const Words& ip_size, const Words& payload,
                     u32 mtu) const noexcept {
        const Words too_short =
            (payload - u32{sizeof(UdpHeader)}) | (sizes_ - u32{shortest_common_frame});
        const Words too_long = (sizes_ - l3 - ip_size) | (mtu - ip_size);
        faults |= (too_short | too_long) >> 31;
    }

    /// `source` is the first word of that address.
    template <Family Version>
    static void check_route(Words& faults, const Words& hop_limit, const Words& source) noexcept {
        const auto refuse = [&](const Prefix& prefix) {
            if (prefix.address.family == Version) {
                const int ignored = 8 - std::min<int>(prefix.length, 8);
                faults |= Words(source >> (24 + ignored) == prefix.address.octets[0] >> ignored);
            }
        };
#pragma GCC unroll 8
        for (const SpecialPrefix& special : special_prefixes) {
            refuse(special.prefix);
        }
        refuse(ipv4_link_local);
        faults |= Words(hop_limit >> 1 == 0);
    }

    std::array<u8*, size> frames_;
    Words sizes_;
    kernel::Transposed front_;  // the EtherType, and three words of the IP header
    bool is_all_ipv4_ = false;
};

}  // namespace surplus

// Internet checksum arithmetic (RFC 1071), on top of the kernels.
#pragma once

#include "protocol/headers.hpp"
#include "protocol/kernels.hpp"

namespace surplus {

/// Folds a total of 16-bit words into one, with end-around carry.
constexpr u16 fold(u32 total) noexcept {
    return static_cast<u16>((total + std::rotl(total, 16)) >> 16);
}

/// Whether a total that includes its checksum field is right.
constexpr bool sums_to_ones(u32 total) noexcept {
    return fold(total) == 0xffff;
}

/// The checksum that makes `total` right.
constexpr u16 complement(u32 total) noexcept {
    return static_cast<u16>(~fold(total));
}

/// The same for the UDP checksum and the OCS, where zero would mean "none".
constexpr u16 nonzero_complement(u32 total) noexcept {
    const u16 checksum = complement(total);
    return checksum == 0 ? 0xffff : checksum;
}

/// A checksum after a 16-bit word under it has changed (RFC 1624).
constexpr u16 adjusted(u16 checksum, u16 before, u16 after) noexcept {
    return complement(u32{static_cast<u16>(~checksum)} + static_cast<u16>(~before) + after);
}

/// The sum of a header field or two: too short for a call to the kernels to pay.
template <size_t Size>
    requires(Size % 4 == 0)
u16 sum_fixed(const u8* bytes) noexcept {
    u64 total = 0;
    for (size_t at = 0; at < Size; at += 4) {
        total += load<u32>(bytes + at);
    }
    return network_order(fold(static_cast<u32>((total + std::rotl(total, 32)) >> 32)));
}

inline u16 sum(Bytes bytes) noexcept {
    return kernels().sum(bytes);
}

inline u32 crc32c(Bytes bytes) noexcept {
    return kernels().crc32c(bytes);
}

inline u16 ipv4_header_sum(Bytes frame, size_t l3) noexcept {
    const size_t size = view<Ipv4Header>(frame, l3).size();
    return size == sizeof(Ipv4Header) ? sum_fixed<sizeof(Ipv4Header)>(&frame[l3])
                                      : sum(frame.subspan(l3, size));
}

inline bool ip_checksum_ok(Bytes frame, const Headers& headers) noexcept {
    return headers.family == Family::ipv6 || sums_to_ones(ipv4_header_sum(frame, headers.l3));
}

/// The pseudo-header's total for an upper-layer packet of `length` bytes.
inline u32 pseudo_header_sum(Bytes frame, const Headers& headers, size_t length) noexcept {
    const u8* source = &frame[headers.source()];
    const u8* destination = &frame[headers.destination];
    const u32 addresses = headers.family == Family::ipv4
                              ? u32{sum_fixed<4>(source)} + sum_fixed<4>(destination)
                              : u32{sum_fixed<16>(source)} + sum_fixed<16>(destination);
    return addresses + headers.protocol + static_cast<u32>(length);
}

}  // namespace surplus

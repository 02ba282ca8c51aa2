// The sums of payloads and headers, on top of the kernels.
#pragma once

#include <surplus/checksum.hpp>

#include "protocol/ip/headers.hpp"
#include "protocol/kernels/kernels.hpp"
#include "protocol/kernels/ones_complement.hpp"

namespace surplus {

/// The total of a header field or two, which are too short for a call to the kernels to pay. Such
/// totals add up, and `fold_words` ends them.
template <size_t Size>
    requires(Size % 4 == 0)
[[gnu::always_inline]] inline u64 words_at(const u8* bytes) noexcept {
    u64 total = load<u32>(bytes);
    if constexpr (Size > 4) {
        total += words_at<Size - 4>(bytes + 4);
    }
    return total;
}

inline u16 sum(Bytes bytes) noexcept {
    return kernels().sum(bytes);
}

/// For bytes that have just been written, field by field: a load that spans two of those stores
/// would have to wait for every store before it.
[[gnu::always_inline]] inline u16 sum_of_fresh(Bytes bytes) noexcept {
    constexpr size_t few = 32;
    if (bytes.size() > few) {
        return sum(bytes);
    }
    u32 total = bytes.size() % 2 != 0 ? network_order(static_cast<u16>(bytes.back() << 8)) : 0;
    for (size_t at = 0; at + 1 < bytes.size(); at += 2) {
        total += load<u16>(&bytes[at]);
        asm("" : "+r"(total));  // or the compiler widens the loads
    }
    return network_order(fold(total));
}

/// The sum and, if it is wanted, the CRC, in one pass.
inline Sums sums_of(Bytes bytes, bool with_crc = true) noexcept {
    return with_crc ? kernels().sums(bytes) : Sums{.sum = sum(bytes)};
}

inline bool ip_checksum_ok(Bytes frame, const Headers& headers) noexcept {
    if (headers.is_checked || headers.family == Family::ipv6) {
        return true;
    }
    const Bytes header = frame.subspan(headers.l3, view<Ipv4Header>(frame, headers.l3).size());
    return header.size() == sizeof(Ipv4Header)
               ? words_sum_to_ones(words_at<sizeof(Ipv4Header)>(header.data()))
               : sum(header) == 0xffff;
}

/// The total of the pseudo-header's words, for an upper-layer packet of `length` bytes.
[[gnu::always_inline]] inline u64 pseudo_header_words(Bytes frame, const Headers& headers,
                                                      size_t length) noexcept {
    const u8* source = &frame[headers.home_address != 0 ? headers.home_address : headers.source()];
    const u8* destination = &frame[headers.destination];
    return as_words(headers.protocol + length) +
           (headers.family == Family::ipv4 ? words_at<4>(source) + words_at<4>(destination)
                                           : words_at<16>(source) + words_at<16>(destination));
}

/// Their sum, with any `more_words`.
[[gnu::always_inline]] inline u32 pseudo_header_sum(Bytes frame, const Headers& headers,
                                                    size_t length, u64 more_words = 0) noexcept {
    return fold_words(pseudo_header_words(frame, headers, length) + more_words);
}

}  // namespace surplus

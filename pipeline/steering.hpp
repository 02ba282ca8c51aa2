// Which worker owns a flow.
//
// The owner depends on the two addresses alone, in either order. So both directions, IP fragments,
// FRAG pieces and the ICMP errors that quote them all meet at one worker. The hash is the one that
// a network card computes with `rss_key_word`, so where there is RSS only ICMP errors change
// workers.
#pragma once

#include "protocol/ip/icmp.hpp"
#include "protocol/kernels/polynomial.hpp"

namespace surplus {

/// A Toeplitz key of one repeated 16-bit word makes the hash symmetric: it then depends only on
/// the exclusive-or of the input's 16-bit words.
inline constexpr u16 rss_key_word = 0x6d5a;

/// Redirection tables are filled so that only the hash's lowest six bits count.
inline constexpr size_t rss_buckets = 64;

constexpr unsigned worker_of_bucket(size_t bucket, unsigned workers) noexcept {
    return static_cast<unsigned>(bucket % rss_buckets % workers);
}

/// Turns the XOR of the addresses' 32-bit words into their RSS bucket. Also works on vectors.
template <class Words>
constexpr void to_rss_bucket(Words& words) noexcept {
    const Words twice = words ^ words << 16 ^ words >> 16;
    Words backwards{};
#pragma GCC unroll 16
    for (int bit = 0; bit < 16; ++bit) {
        backwards ^= twice >> (bit + 10) % 16 & (rss_key_word >> bit & 1U) * 077;
    }
    words = (backwards & 7) << 3 | backwards >> 3;
    words = (words & 011) << 2 | (words & 022) | (words >> 2 & 011);
}

/// The RSS bucket of a source address followed by a destination address.
inline u8 rss_bucket(Bytes addresses) noexcept {
    static constexpr auto by_byte = kernel::tabulate<512>([](u32 index) {
        u32 word = index % 256 << index / 256 * 8;
        to_rss_bucket(word);
        return static_cast<u8>(word);
    });
    u64 folded = 0;
    for (size_t at = 0; at < addresses.size(); at += sizeof folded) {
        folded ^= load<u64>(&addresses[at]);
    }
    folded ^= folded >> 32;
    const u16 word = network_order(static_cast<u16>(folded ^ folded >> 16));
    return by_byte[256 + word / 256] ^ by_byte[word % 256];
}

/// For a packet for which `headers.is_ip()`. An ICMP error belongs to the flow that it quotes.
inline u8 rss_bucket(Bytes frame, const Headers& headers) noexcept {
    size_t source = headers.source();
    if (is_icmp(headers)) [[unlikely]] {
        source = quoted_headers(frame, Headers{headers}).value_or(headers).source();
    }
    // With the size a constant in each branch, there is no loop.
    return headers.family == Family::ipv4
               ? rss_bucket(frame.subspan(source, 2 * address_size(Family::ipv4)))
               : rss_bucket(frame.subspan(source, 2 * address_size(Family::ipv6)));
}

}  // namespace surplus

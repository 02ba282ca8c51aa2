// Which worker owns a flow.
//
// The owner depends on the two addresses alone, in either order. So both directions, IP fragments,
// FRAG pieces and the ICMP errors that quote them all meet at one worker. The hash is the one that
// a network card computes with `rss_key_word`, so where there is RSS only ICMP errors change
// workers.
#pragma once

#include "protocol/ip/icmp.hpp"

namespace surplus {

/// A Toeplitz key of one repeated 16-bit word makes the hash symmetric: it then depends only on
/// the exclusive-or of the input's 16-bit words.
inline constexpr u16 rss_key_word = 0x6d5a;

/// Redirection tables are filled so that only the hash's lowest six bits count.
inline constexpr size_t rss_buckets = 64;

constexpr unsigned worker_of_bucket(size_t bucket, unsigned workers) noexcept {
    return static_cast<unsigned>(bucket % rss_buckets % workers);
}

/// The RSS bucket of a source address followed by a destination address.
inline u8 rss_bucket(Bytes addresses) noexcept {
    static constexpr auto by_byte = [] {
        std::array<std::array<u8, 256>, 2> table{};
        for (int bit = 0; bit < 16; ++bit) {
            for (unsigned value = 0; value < 256; ++value) {
                if ((value << bit % 8 & 0x80) != 0) {
                    table[bit / 8][value] ^=
                        static_cast<u8>(std::rotl(rss_key_word, bit) % rss_buckets);
                }
            }
        }
        return table;
    }();
    u64 folded = 0;
    for (size_t at = 0; at < addresses.size(); at += sizeof folded) {
        folded ^= load<u64>(&addresses[at]);
    }
    folded ^= folded >> 32;
    const u16 word = network_order(static_cast<u16>(folded ^ folded >> 16));
    return by_byte[0][word >> 8] ^ by_byte[1][word & 0xff];
}

/// For a packet for which `headers.is_ip()`.
inline u8 rss_bucket(Bytes frame, const Headers& headers) noexcept {
    size_t source = headers.source();
    if (is_icmp(headers)) [[unlikely]] {
        source = quoted_headers(frame, headers).value_or(headers).source();
    }
    // With the size a constant in each branch, there is no loop.
    return headers.family == Family::ipv4
               ? rss_bucket(frame.subspan(source, 2 * address_size(Family::ipv4)))
               : rss_bucket(frame.subspan(source, 2 * address_size(Family::ipv6)));
}

/// Which worker owns an IP packet's flow.
class FlowOwners {
public:
    explicit FlowOwners(unsigned workers) noexcept {
        for (size_t bucket = 0; bucket < rss_buckets; ++bucket) {
            by_bucket_[bucket] = static_cast<u8>(worker_of_bucket(bucket, workers));
        }
    }

    unsigned operator()(Bytes frame, const Headers& headers) const noexcept {
        return by_bucket_[rss_bucket(frame, headers)];
    }

    /// The same for a packet that is not ICMP.
    unsigned of_addresses(Bytes frame, const Headers& headers) const noexcept {
        return by_bucket_[rss_bucket(
            frame.subspan(headers.source(), 2 * address_size(headers.family)))];
    }

private:
    std::array<u8, rss_buckets> by_bucket_{};
};

}  // namespace surplus

#pragma once

#include <cmath>
#include <vector>

#include "protocol/ip/prefix.hpp"
#include "protocol/kernels/specialize.hpp"

namespace surplus {

/// A bitmap that rules out, with one lookup, nearly every address outside a set of prefixes.
///
/// An IPv4 address selects its bit by its /24, and an IPv6 address by a hash of its leading bits. A
/// prefix shorter than that needs a bit for each extension, which limits how many are hashed. With
/// few prefixes the bitmap is smaller, and the index wraps around.
template <Family Version>
class AddressFilter {
public:
    /// A copy of the fields that a lookup needs, which a loop can keep in registers.
    struct View {
        const u32* words;
        u32 word_mask;
        int ignored;  ///< How many of an IPv6 address's first 64 bits are not hashed.

        /// Whether the address may be in a prefix.
        bool test(const u8* address) const noexcept {
            const u32 bit = bit_of(key_of(address));
            return (words[bit / 32 & word_mask] >> bit % 32 & 1) != 0;
        }

        /// Tests a vector of IPv4 addresses from each of two arrays. A lane's bit is set if either
        /// of its addresses may be in a prefix.
        template <class Isa>
        u32 test_either(const u32& first, const u32& second) const noexcept {
            typename Isa::Words found{};
#pragma GCC unroll 2
            for (const u32* addresses : {&first, &second}) {
                const auto bits = kernel::Lanes<Isa>{*addresses}.words >> (32 - most_bits);
                auto each = bits / 32 & word_mask;
                Isa::gather(words, each);
                found |= each << ~bits % 32;
            }
            return Isa::lane_bits(found);
        }

        u64 key_of(const u8* address) const noexcept {
            return Version == Family::ipv4 ? network_order(load<u32>(address)) >> (32 - most_bits)
                                           : network_order(load<u64>(address)) >> ignored;
        }
    };

    explicit AddressFilter(const std::vector<Prefix>& prefixes = {}) {
        const auto keys_for = [&](int length) {
            double keys = 0;
            for (const Prefix& prefix : prefixes) {
                keys += std::exp2(std::max(length - prefix.length, 0));
            }
            return keys;
        };
        int length = Version == Family::ipv4 ? most_bits : 64;
        while (Version == Family::ipv6 && length > 1 && keys_for(length) > 1 << (most_bits - 8)) {
            --length;
        }
        ignored_ = 64 - length;
        // Sized so that at most one bit in 512 is set, up to one bit for each /24.
        words_.resize(std::bit_ceil(static_cast<size_t>(
            std::clamp<double>(16 * keys_for(length), 1024, 1 << (most_bits - 5)))));
        for (const Prefix& prefix : prefixes) {
            add(view().key_of(prefix.network().address.octets.data()),
                u64{1} << std::max(length - prefix.length, 0));
        }
    }

    View view() const noexcept {
        return {words_.data(), static_cast<u32>(words_.size() - 1), ignored_};
    }

private:
    static constexpr int most_bits = 24;

    static u32 bit_of(u64 key) noexcept {
        return static_cast<u32>(
            Version == Family::ipv4 ? key : key * 0x9e3779b97f4a7c15 >> (64 - most_bits));
    }

    /// Neighbouring IPv4 keys have neighbouring bits, and are set a word at a time.
    void add(u64 first, u64 count) {
        const bool by_words = Version == Family::ipv4 && count >= 32;
        for (u64 n = 0; n < count; n += by_words ? 32 : 1) {
            const u32 bit = bit_of(first + n);
            words_[bit / 32 % words_.size()] |= by_words ? UINT32_MAX : 1U << bit % 32;
        }
    }

    int ignored_ = 0;
    std::vector<u32> words_;
};

}  // namespace surplus

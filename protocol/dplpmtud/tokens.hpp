#pragma once

#include "util/bytes.hpp"

namespace surplus::dplpmtud {

/// Tokens for probes: unpredictable, and never the same twice (RFC 9869 §3.1). They are a counter
/// under a block cipher, Speck32/64, and so need no record of those that were used.
class Tokens {
public:
    /// `key` must be secret and random.
    explicit constexpr Tokens(u64 key) noexcept {
        std::array<u16, 3> words{static_cast<u16>(key >> 16), static_cast<u16>(key >> 32),
                                 static_cast<u16>(key >> 48)};
        auto round_key = static_cast<u16>(key);
        for (size_t index = 0; index < round_keys_.size(); ++index) {
            round_keys_[index] = round_key;
            round(words[index % words.size()], round_key, static_cast<u16>(index));
        }
    }

    constexpr u32 next() noexcept { return encrypt(++counter_); }

    constexpr u32 encrypt(u32 block) const noexcept {
        auto high = static_cast<u16>(block >> 16);
        auto low = static_cast<u16>(block);
        for (const u16 key : round_keys_) {
            round(high, low, key);
        }
        return u32{high} << 16 | low;
    }

    constexpr u32 decrypt(u32 block) const noexcept {
        auto high = static_cast<u16>(block >> 16);
        auto low = static_cast<u16>(block);
        for (size_t round = round_keys_.size(); round-- != 0;) {
            low = std::rotr(static_cast<u16>(low ^ high), 2);
            high = std::rotl(static_cast<u16>((high ^ round_keys_[round]) - low), 7);
        }
        return u32{high} << 16 | low;
    }

private:
    static constexpr void round(u16& high, u16& low, u16 key) noexcept {
        high = static_cast<u16>((std::rotr(high, 7) + low) ^ key);
        low = std::rotl(low, 2) ^ high;
    }

    std::array<u16, 22> round_keys_{};
    u32 counter_ = 0;
};

}  // namespace surplus::dplpmtud

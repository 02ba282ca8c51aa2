#pragma once

#include <type_traits>

#include "util/bytes.hpp"

namespace surplus {

/// A keyed hash for tables that strangers fill: without the key, they cannot aim at one bucket.
class Hasher {
public:
    explicit Hasher(u64 seed) noexcept {
        for (u64& word : key_) {
            seed += golden_ratio;
            word = mix(seed, std::rotl(seed, 29) ^ golden_ratio);
        }
    }

    template <class T>
        requires(std::has_unique_object_representations_v<T> && sizeof(T) % 8 == 0)
    u64 operator()(const T& value) const noexcept {
        constexpr size_t words = sizeof(T) / 8;
        static_assert(words < std::tuple_size_v<decltype(key_)>);
        const auto word = [&](size_t i) {
            return key_[i] ^
                   (i < words ? load<u64>(reinterpret_cast<const u8*>(&value) + 8 * i) : 0);
        };
        u64 hash = 0;
        for (size_t i = 0; i < words; i += 2) {
            hash += mix(word(i), word(i + 1));
        }
        return mix(hash, golden_ratio);
    }

    /// Extends a hash by one more word.
    u64 operator()(u64 hash, u64 word) const noexcept { return mix(hash, word ^ key_.back()); }

private:
    static constexpr u64 golden_ratio = 0x9e3779b97f4a7c15;

    static u64 mix(u64 left, u64 right) noexcept {
        __extension__ const auto product = static_cast<unsigned __int128>(left) * right;
        return static_cast<u64>(product) ^ static_cast<u64>(product >> 64);
    }

    std::array<u64, 8> key_{};
};

}  // namespace surplus

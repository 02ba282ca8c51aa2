// The ones' complement sum, in vectors of any width.
#pragma once

#include <cstring>
#include <utility>

#include "protocol/kernels/ones_complement.hpp"
#include "util/bytes.hpp"

namespace surplus::kernel {

template <size_t Width, class Lane = u32>
struct VectorOf {
    using Type [[gnu::vector_size(Width)]] = Lane;
};

/// Functions with no target of their own take these by reference: by value the ABI would differ.
template <size_t Width>
using Vector = typename VectorOf<Width>::Type;

/// The most bytes whose 16-bit words are sure to add up within 32 bits.
inline constexpr size_t sum_capacity = size_t{128} * 1024;

/// Adds up the 16-bit words, in the machine's byte order, of at most `sum_capacity` bytes.
template <size_t Width>
class WordSum {
public:
    [[gnu::always_inline]] void add(const Vector<Width>& words) noexcept {
        pairs_ += words;
        upper_ += words >> 16;
    }

    template <size_t Size>
    [[gnu::always_inline]] void add_block(const u8* from) noexcept {
        static_assert(Size % Width == 0);
#pragma GCC unroll 8
        for (size_t offset = 0; offset < Size; offset += Width) {
            Vector<Width> words;
            std::memcpy(&words, from + offset, Width);
#if defined(__x86_64__) && !defined(__clang__)
            asm("" : "+x"(words));  // or GCC loads them again for each use
#endif
            add(words);
        }
    }

    /// Adds only the bytes for which `mask` has 0xff.
    template <size_t Size>
    [[gnu::always_inline]] void add_block(const u8* from, const u8* mask) noexcept {
        for (size_t offset = 0; offset < Size; offset += Width) {
            Vector<Width> words;
            Vector<Width> keep;
            std::memcpy(&words, from + offset, Width);
            std::memcpy(&keep, mask + offset, Width);
            add(words & keep);
        }
    }

    /// Taking the upper words back out of `pairs_` here saves masking them in every `add`.
    [[gnu::always_inline]] u32 total() const noexcept {
        const Vector<Width> sums = pairs_ - (upper_ << 16) + upper_;
        return across(sums, std::make_index_sequence<Width / 8>());
    }

private:
    template <size_t... Lane>
    [[gnu::always_inline]] static u32 across(const auto& sums,
                                             std::index_sequence<Lane...> /*half*/) noexcept {
        constexpr size_t half = sizeof...(Lane);
        if constexpr (half == 2) {
            const auto two = sums + __builtin_shufflevector(sums, sums, 2, 3, 0, 1);
            return (two + __builtin_shufflevector(two, two, 1, 0, 3, 2))[0];
        } else {
            const Vector<4 * half> fewer = __builtin_shufflevector(sums, sums, Lane...) +
                                           __builtin_shufflevector(sums, sums, (half + Lane)...);
            return across(fewer, std::make_index_sequence<half / 2>());
        }
    }

    Vector<Width> pairs_{};
    Vector<Width> upper_{};
};

/// The big-endian sum, given the little-endian one of a payload behind `padding` zero bytes.
/// RFC 1071 §2(B): the other byte order swaps the sum's bytes, and so does an odd offset.
constexpr u16 finish_sum(u16 little, size_t padding) noexcept {
    return sum_at(padding + 1, little);
}

}  // namespace surplus::kernel

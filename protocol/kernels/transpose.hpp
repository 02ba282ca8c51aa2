// The same field of several packets in one vector.
#pragma once

#include "protocol/kernels/word_sum.hpp"

namespace surplus::kernel {

/// Takes 16 bytes at `offset` from each of four or eight addresses. Lane `i` of `[n]` is their word
/// `n` at `from[i]`, as the RFCs' diagrams show it: the first byte is the highest.
template <size_t Lanes>
class Transposed {
public:
    using Words = Vector<Lanes * sizeof(u32)>;

    Transposed(u8* const* from, size_t offset) noexcept {
        std::array<Words, 4> in;
#pragma GCC unroll 4
        for (size_t i = 0; i < in.size(); ++i) {
            const auto low = load<Vector<16>>(from[i] + offset);
            if constexpr (Lanes == 4) {
                in[i] = low;
            } else {
                const auto high = load<Vector<16>>(from[i + 4] + offset);
                in[i] = __builtin_shufflevector(low, high, 0, 1, 2, 3, 4, 5, 6, 7);
            }
        }
        transpose(in, std::make_index_sequence<Lanes>());
        for (Words& word : words_) {
            to_network_order(word, std::make_index_sequence<sizeof word>());
        }
    }

    const Words& operator[](size_t n) const noexcept { return words_[n]; }

private:
    /// Each four lanes by themselves: single words are interleaved, and then pairs of them.
    template <size_t... I>
    void transpose(const std::array<Words, 4>& in, std::index_sequence<I...> /*lanes*/) noexcept {
        std::array<Words, 4> half;
#pragma GCC unroll 2
        for (size_t n = 0; n < 4; n += 2) {
            half[n / 2] = __builtin_shufflevector(in[n], in[n + 1], single(I)...);
            half[n / 2 + 2] = __builtin_shufflevector(in[n], in[n + 1], single(I) + 2 ...);
        }
#pragma GCC unroll 2
        for (size_t n = 0; n < 4; n += 2) {
            words_[n] = __builtin_shufflevector(half[n], half[n + 1], pair(I)...);
            words_[n + 1] = __builtin_shufflevector(half[n], half[n + 1], pair(I) + 2 ...);
        }
    }

    static constexpr size_t single(size_t i) noexcept {
        return (i & 4) + i / 2 % 2 + i % 2 * Lanes;
    }
    static constexpr size_t pair(size_t i) noexcept { return (i & 5) + i / 2 % 2 * Lanes; }

    template <size_t... I>
    static void to_network_order(Words& word, std::index_sequence<I...> /*bytes*/) noexcept {
        using Narrow = typename VectorOf<sizeof(Words), u8>::Type;
        if constexpr (std::endian::native == std::endian::little) {
            word = Words(__builtin_shufflevector(Narrow(word), Narrow(word), I ^ 3 ...));
        }
    }

    std::array<Words, 4> words_;
};

}  // namespace surplus::kernel

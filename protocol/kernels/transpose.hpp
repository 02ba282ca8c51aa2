// The same field of eight packets in one vector, and the few things that vectors lack for that.
// All of it assumes a little-endian machine, and pays only where vectors have 32 bytes.
#pragma once

#include "protocol/kernels/word_sum.hpp"

namespace surplus::kernel {

inline constexpr size_t lane_count = 8;
using Words = Vector<lane_count * sizeof(u32)>;

/// Takes 16 bytes from each of eight addresses. Lane `i` of `[n]` is word `n` at `address_of(i)`.
class Transposed {
public:
    template <class AddressOf>
    explicit Transposed(AddressOf address_of) noexcept {
        std::array<Words, 4> in;
#pragma GCC unroll 4
        for (size_t i = 0; i < in.size(); ++i) {
            const auto low = load<Vector<16>>(address_of(i));
            const auto high = load<Vector<16>>(address_of(i + in.size()));
            in[i] = __builtin_shufflevector(low, high, 0, 1, 2, 3, 4, 5, 6, 7);
        }
        const Words a = __builtin_shufflevector(in[0], in[1], 0, 8, 1, 9, 4, 12, 5, 13);
        const Words b = __builtin_shufflevector(in[2], in[3], 0, 8, 1, 9, 4, 12, 5, 13);
        const Words c = __builtin_shufflevector(in[0], in[1], 2, 10, 3, 11, 6, 14, 7, 15);
        const Words d = __builtin_shufflevector(in[2], in[3], 2, 10, 3, 11, 6, 14, 7, 15);
        words_[0] = __builtin_shufflevector(a, b, 0, 1, 8, 9, 4, 5, 12, 13);
        words_[1] = __builtin_shufflevector(a, b, 2, 3, 10, 11, 6, 7, 14, 15);
        words_[2] = __builtin_shufflevector(c, d, 0, 1, 8, 9, 4, 5, 12, 13);
        words_[3] = __builtin_shufflevector(c, d, 2, 3, 10, 11, 6, 7, 14, 15);
    }

    /// Each lane then reads as the header diagrams of the RFCs do: the first byte is the highest.
    void to_network_order() noexcept {
        using Narrow [[gnu::vector_size(sizeof(Words))]] = u8;
#pragma GCC unroll 4
        for (Words& word : words_) {
            word = Words(__builtin_shufflevector(Narrow(word), Narrow(word), 3, 2, 1, 0, 7, 6, 5, 4,
                                                 11, 10, 9, 8, 15, 14, 13, 12, 19, 18, 17, 16, 23,
                                                 22, 21, 20, 27, 26, 25, 24, 31, 30, 29, 28));
        }
    }

    const Words& operator[](size_t n) const noexcept { return words_[n]; }

private:
    std::array<Words, 4> words_;
};

inline bool is_zero(const Words& words) noexcept {
    using Quads [[gnu::vector_size(sizeof(Words))]] = u64;
    const auto half = __builtin_shufflevector(Quads(words), Quads(words), 0, 1) |
                      __builtin_shufflevector(Quads(words), Quads(words), 2, 3);
    return (half | __builtin_shufflevector(half, half, 1, 0))[0] == 0;
}

}  // namespace surplus::kernel

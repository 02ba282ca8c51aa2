// Makes the functions of a `Kernels` from an instruction set's `one` and `burst`.
#pragma once

#include <algorithm>

#include "protocol/kernels/kernels.hpp"
#include "protocol/kernels/polynomial.hpp"
#include "protocol/kernels/word_sum.hpp"

namespace surplus::kernel {

struct Wanted {
    bool sum = false;
    bool crc = false;
};

template <class Isa>
[[gnu::cold, gnu::noinline]] u16 sum_in_pieces(Bytes bytes) noexcept {
    u64 total = 0;
    while (!bytes.empty()) {
        const Bytes piece = bytes.first(std::min(bytes.size(), sum_capacity));
        total += Isa::template one<Wanted{.sum = true}>(piece).sum;
        bytes = bytes.subspan(piece.size());
    }
    return fold_wide(total);
}

template <class Isa>
constexpr Kernels entry_points(std::string_view name, bool has_avx2 = false,
                               u32 (*multiplier)(u32, u32) noexcept = multiply) noexcept {
    return {
        .name = name,
        .sum =
            [](Bytes bytes) noexcept {
                return bytes.size() <= sum_capacity
                           ? Isa::template one<Wanted{.sum = true}>(bytes).sum
                           : sum_in_pieces<Isa>(bytes);
            },
        .crc32c =
            [](Bytes bytes) noexcept { return Isa::template one<Wanted{.crc = true}>(bytes).crc; },
        .sums = Isa::template one<Wanted{.sum = true, .crc = true}>,
        .multiply = multiplier,
        .crc_burst = Isa::burst,
        .has_avx2 = has_avx2,
    };
}

}  // namespace surplus::kernel

// Makes the five functions of a `Kernels` from an instruction set's two templates.
#pragma once

#include <algorithm>

#include "protocol/kernels/kernels.hpp"
#include "protocol/kernels/word_sum.hpp"

namespace surplus::kernel {

struct Wanted {
    bool sum = false;
    bool crc = false;
};

struct Sums {
    u32 crc = 0;
    u16 sum = 0;
};

template <Wanted Want>
[[gnu::always_inline]] inline void record(Digest& digest, Sums sums) noexcept {
    if constexpr (Want.sum) {
        digest.sum = sums.sum;
    }
    if constexpr (Want.crc) {
        digest.crc = sums.crc;
    }
}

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
constexpr Kernels entry_points(std::string_view name) noexcept {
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
        .sum_burst = Isa::template burst<Wanted{.sum = true}>,
        .crc_burst = Isa::template burst<Wanted{.crc = true}>,
        .sum_crc_burst = Isa::template burst<Wanted{.sum = true, .crc = true}>,
    };
}

}  // namespace surplus::kernel

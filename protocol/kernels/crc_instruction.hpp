// The `crc32` instruction, which every x86 set uses.
#pragma once

#include <immintrin.h>

#include "util/bytes.hpp"

namespace surplus::kernel {

struct CrcInstruction {
    /// The register stays 64 bits wide: narrowing it would put a move between the steps.
    [[gnu::target("sse4.2")]] static u64 step(u64 crc, u64 word) noexcept {
        return _mm_crc32_u64(crc, word);
    }

    /// The same as `kernel::multiply`, with the carry-less multiplier.
    [[gnu::target("sse4.2,pclmul")]] static u32 multiply(u32 left, u32 right) noexcept {
        const auto product = static_cast<u64>(_mm_cvtsi128_si64(_mm_clmulepi64_si128(
                                 _mm_cvtsi32_si128(static_cast<int>(left)),
                                 _mm_cvtsi32_si128(static_cast<int>(right)), 0)))
                             << 1;
        return _mm_crc32_u32(0, static_cast<u32>(product)) ^ static_cast<u32>(product >> 32);
    }
};

}  // namespace surplus::kernel

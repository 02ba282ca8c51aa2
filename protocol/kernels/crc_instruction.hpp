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
};

}  // namespace surplus::kernel

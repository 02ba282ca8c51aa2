// Masked loads and carry-less folding on four 16-byte lanes.
#pragma once

#include <cstdint>

#include "protocol/kernels/crc_instruction.hpp"
#include "protocol/kernels/polynomial.hpp"
#include "protocol/kernels/word_sum.hpp"

#define SURPLUS_AVX512 gnu::target("avx512f,avx512bw,avx512vl,bmi,bmi2,movbe,pclmul,vpclmulqdq")

namespace surplus::kernel::avx512 {

using Lanes = Vector<64>;

/// Entry n of these two masks selects the last n bytes of two adjacent vectors.
inline constexpr auto first_of_two =
    tabulate<129>([](int n) { return n <= 64 ? 0 : ~u64{0} << (128 - n); });
inline constexpr auto last_of_two =
    tabulate<129>([](int n) { return n == 0 ? 0 : ~u64{0} << (n < 64 ? 64 - n : 0); });

/// An address for a masked load. It may lie before the payload, where pointer arithmetic may not.
inline const void* before_end(Bytes bytes, size_t distance) noexcept {
    return reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(bytes.data()) +
                                         bytes.size() - distance);
}

[[SURPLUS_AVX512]] inline Lanes load_lanes(const void* from) noexcept {
    auto lanes = Lanes(_mm512_loadu_si512(from));
    // Left alone, GCC repeats the load for each use, and loads are what limits the fused pass.
    asm("" : "+v"(lanes));
    return lanes;
}

[[SURPLUS_AVX512]] inline Lanes load_lanes(const void* from, u64 mask) noexcept {
    return Lanes(_mm512_maskz_loadu_epi8(mask, from));
}

/// A CRC register, placed to be added to the 64 bytes that come after it.
[[SURPLUS_AVX512]] inline Lanes leading(u64 crc) noexcept {
    return Lanes{static_cast<u32>(crc)};
}

struct alignas(64) Multipliers {
    /// Moves the first lane `distance` bytes on, and each further one `closer` bytes less far.
    static constexpr Multipliers of(int distance, int closer) noexcept {
        return {tabulate<4>([=](int lane) { return fold_multipliers(distance - lane * closer); })};
    }

    std::array<std::array<u64, 2>, 4> lanes;
};

[[SURPLUS_AVX512]] inline Lanes fold(Lanes lanes, const Multipliers& multipliers) noexcept {
    const __m512i by = _mm512_load_si512(&multipliers);
    return Lanes(_mm512_clmulepi64_epi128(__m512i(lanes), by, 0x00) ^
                 _mm512_clmulepi64_epi128(__m512i(lanes), by, 0x11));
}

template <int Distance>
[[SURPLUS_AVX512]] Lanes fold(Lanes lanes) noexcept {
    static constexpr auto multipliers = Multipliers::of(Distance, 0);
    return fold(lanes, multipliers);
}

/// A lane folded this far past the payload's end has only twelve bytes left, of which the last
/// four add straight into the CRC.
inline constexpr int overshoot = 8;

/// The CRC register after the 64 bytes of `residue`, with `padding` zero bytes taken back.
[[SURPLUS_AVX512]] inline u32 crc_of(Lanes residue, size_t padding) noexcept {
    static constexpr auto to_the_end =
        tabulate<64>([](int back) { return Multipliers::of(48 + overshoot - back, 16); });
    const auto four = __m512i(fold(residue, to_the_end[padding]));
    const __m256i two = __builtin_shufflevector(four, four, 0, 1, 2, 3) ^
                        __builtin_shufflevector(four, four, 4, 5, 6, 7);
    const __m128i one = _mm256_castsi256_si128(two) ^ _mm256_extracti128_si256(two, 1);
    return static_cast<u32>(CrcInstruction::step(0, static_cast<u64>(one[0])) ^ one[1]);
}

}  // namespace surplus::kernel::avx512

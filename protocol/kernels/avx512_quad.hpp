// Four very short payloads at once, one in each lane, with no branch on their lengths.
#pragma once

#include "protocol/kernels/avx512_lanes.hpp"
#include "protocol/kernels/entry_points.hpp"

namespace surplus::kernel::avx512 {

using Quad = std::span<Digest, 4>;

/// Each payload of a quad is shorter than this.
inline constexpr size_t quad_limit = 32;

/// The CRC is linear: that of a payload is that of as many zeros plus the payload's own remainder.
inline constexpr auto crc_of_zeros =
    tabulate<quad_limit>([](int size) { return ~times_x(initial_crc, 8 * size); });

inline bool is_short(Quad quad) noexcept {
    return (quad[0].bytes.size() | quad[1].bytes.size() | quad[2].bytes.size() |
            quad[3].bytes.size()) < quad_limit;
}

[[SURPLUS_AVX512]] inline __m256i load_short(Bytes bytes) noexcept {
    static constexpr auto masks = tabulate<quad_limit>([](int size) { return ~(~u32{0} >> size); });
    return _mm256_maskz_loadu_epi8(masks[bytes.size()], before_end(bytes, quad_limit));
}

[[SURPLUS_AVX512]] inline __m512i load_two(Bytes first, Bytes second) noexcept {
    return __builtin_shufflevector(load_short(first), load_short(second), 0, 1, 2, 3, 4, 5, 6, 7);
}

template <Wanted Want>
[[SURPLUS_AVX512]] void quad_pass(Quad quad) noexcept {
    const __m512i ab = load_two(quad[0].bytes, quad[1].bytes);
    const __m512i cd = load_two(quad[2].bytes, quad[3].bytes);
    const auto fronts = Lanes(__builtin_shufflevector(ab, cd, 0, 1, 4, 5, 8, 9, 12, 13));
    const auto backs = Lanes(__builtin_shufflevector(ab, cd, 2, 3, 6, 7, 10, 11, 14, 15));

    Lanes results{};
    if constexpr (Want.sum) {
        results = (fronts & 0xffff) + (fronts >> 16) + (backs & 0xffff) + (backs >> 16);
        results += Lanes(_mm512_bslli_epi128(__m512i(results), 8));
        results += Lanes(_mm512_bslli_epi128(__m512i(results), 4));
        results += results << 16 | results >> 16;
    }
    if constexpr (Want.crc) {
        const Lanes overshot = fold<16 + overshoot>(fronts) ^ fold<overshoot>(backs);
        results = Lanes(_mm512_mask_blend_epi32(0x8888, __m512i(overshot), __m512i(results)));
    }

    struct Lane {
        u64 overshot_first;
        u32 overshot_last;
        u16 unused;
        u16 sum;
    };
    alignas(64) std::array<Lane, 4> lanes;
    _mm512_store_si512(lanes.data(), __m512i(results));
    // Keeps the store: loading the fields back is cheaper than extracting them one by one.
    asm("" : "+m"(lanes));
#pragma GCC unroll 4
    for (size_t i = 0; i < Quad::extent; ++i) {
        const size_t size = quad[i].bytes.size();
        const u32 remainder = crc_of_overshot(lanes[i].overshot_first, lanes[i].overshot_last);
        record<Want>(quad[i], {.crc = remainder ^ crc_of_zeros[size],
                               .sum = finish_sum(lanes[i].sum, size)});
    }
}

}  // namespace surplus::kernel::avx512

// AVX2: the `crc32` instruction and the carry-less multiplier share the CRC.
#pragma once

#include "protocol/kernels/crc_instruction.hpp"
#include "protocol/kernels/word_pass.hpp"

#define SURPLUS_AVX2 gnu::target("avx2,bmi,bmi2,movbe,pclmul")

namespace surplus::kernel::avx2 {

/// A stride is a chain of four `crc32` whose result is added to the 16-byte lane after it. Only
/// the lanes are folded. On Zen 3 either unit takes four cycles for its part of a stride.
class FoldedBlocks {
    static constexpr size_t chained = 32;
    static constexpr size_t stride = chained + sizeof(__m128i);

public:
    static constexpr size_t size = 2 * stride;

    [[SURPLUS_AVX2]] FoldedBlocks(u64 crc, const u8* first) noexcept
        : residue_(of_block(crc, first)) {}

    [[SURPLUS_AVX2]] void add(const u8* block) noexcept {
        residue_ = fold<size>(residue_) ^ of_block(0, block);
    }

    [[SURPLUS_AVX2]] u64 crc() const noexcept {
        const u64 half = CrcInstruction::step(0, static_cast<u64>(residue_[0]));
        return CrcInstruction::step(half, static_cast<u64>(residue_[1]));
    }

private:
    template <int Distance>
    [[SURPLUS_AVX2]] static __m128i fold(__m128i lane) noexcept {
        static constexpr auto multipliers = fold_multipliers(Distance);
        const auto by = std::bit_cast<__m128i>(multipliers);
        return _mm_clmulepi64_si128(lane, by, 0x00) ^ _mm_clmulepi64_si128(lane, by, 0x11);
    }

    [[SURPLUS_AVX2]] static __m128i of_stride(u64 crc, const u8* from) noexcept {
        return _mm_cvtsi32_si128(static_cast<int>(chain<CrcInstruction, chained>(crc, from))) ^
               load<__m128i>(from + chained);
    }

    [[SURPLUS_AVX2]] static __m128i of_block(u64 crc, const u8* from) noexcept {
        return fold<stride>(of_stride(crc, from)) ^ of_stride(0, from + stride);
    }

    __m128i residue_;
};

struct Isa : CrcInstruction {
    static constexpr size_t width = 32;
    using Blocks = FoldedBlocks;

    template <Wanted Want>
    [[SURPLUS_AVX2, gnu::flatten]] static Sums one(Bytes bytes) noexcept {
        return word_pass<Isa, Want>(bytes);
    }

    template <Wanted Want>
    [[SURPLUS_AVX2, gnu::flatten]] static void burst(std::span<Digest> digests) noexcept {
        word_pass<Isa, Want>(digests);
    }
};

}  // namespace surplus::kernel::avx2

// AVX2: the `crc32` instruction and the carry-less multiplier share the CRC.
#pragma once

#include "protocol/kernels/crc_instruction.hpp"
#include "protocol/kernels/word_pass.hpp"

#define SURPLUS_AVX2 gnu::target("avx2,bmi,bmi2,movbe,pclmul")
#define SURPLUS_AVX2_WIDE gnu::target("avx2,bmi,bmi2,movbe,pclmul,vpclmulqdq")

namespace surplus::kernel::avx2 {

/// Folding in one 16-byte lane, with PCLMULQDQ.
struct OneLane {
    using Lanes = __m128i;

    template <int Distance>
    [[SURPLUS_AVX2]] static Lanes fold(Lanes lane) noexcept {
        static constexpr auto multipliers = fold_multipliers(Distance);
        const auto by = std::bit_cast<__m128i>(multipliers);
        return _mm_clmulepi64_si128(lane, by, 0x00) ^ _mm_clmulepi64_si128(lane, by, 0x11);
    }

    /// The lanes at `from`, after bytes that have left `crc` in the register.
    [[SURPLUS_AVX2]] static Lanes after(u64 crc, const u8* from) noexcept {
        return _mm_cvtsi32_si128(static_cast<int>(crc)) ^ load<__m128i>(from);
    }

    [[SURPLUS_AVX2]] static u64 crc_of(Lanes lane) noexcept {
        const u64 half = CrcInstruction::step(0, static_cast<u64>(lane[0]));
        return CrcInstruction::step(half, static_cast<u64>(lane[1]));
    }
};

/// The same in two lanes at once, with VPCLMULQDQ. Zen 3 and Alder Lake have it without AVX-512.
struct TwoLanes {
    using Lanes = __m256i;

    template <int Distance>
    [[SURPLUS_AVX2_WIDE]] static Lanes fold(Lanes lanes) noexcept {
        static constexpr auto multipliers = fold_multipliers(Distance);
        const __m256i by = _mm256_broadcastsi128_si256(std::bit_cast<__m128i>(multipliers));
        return _mm256_clmulepi64_epi128(lanes, by, 0x00) ^
               _mm256_clmulepi64_epi128(lanes, by, 0x11);
    }

    [[SURPLUS_AVX2]] static Lanes after(u64 crc, const u8* from) noexcept {
        return _mm256_zextsi128_si256(_mm_cvtsi32_si128(static_cast<int>(crc))) ^
               _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
    }

    [[SURPLUS_AVX2]] static u64 crc_of(Lanes lanes) noexcept {
        return OneLane::crc_of(OneLane::fold<sizeof(__m128i)>(_mm256_castsi256_si128(lanes)) ^
                               _mm256_extracti128_si256(lanes, 1));
    }
};

/// A stride is a chain of four `crc32` whose result is added to the lanes after it. Only the lanes
/// are folded. On Zen 3 either unit takes four cycles for its part of a stride.
template <class Folder>
class FoldedBlocks {
    using Lanes = typename Folder::Lanes;
    static constexpr size_t chained = 32;
    static constexpr size_t stride = chained + sizeof(Lanes);

public:
    static constexpr size_t size = 2 * stride;

    [[SURPLUS_AVX2]] FoldedBlocks(u64 crc, const u8* first) noexcept
        : residue_(of_block(crc, first)) {}

    [[SURPLUS_AVX2]] void add(const u8* block) noexcept {
        residue_ = Folder::template fold<size>(residue_) ^ of_block(0, block);
    }

    [[SURPLUS_AVX2]] u64 crc() const noexcept { return Folder::crc_of(residue_); }

private:
    [[SURPLUS_AVX2]] static Lanes of_stride(u64 crc, const u8* from) noexcept {
        return Folder::after(chain<CrcInstruction, chained>(crc, from), from + chained);
    }

    [[SURPLUS_AVX2]] static Lanes of_block(u64 crc, const u8* from) noexcept {
        return Folder::template fold<stride>(of_stride(crc, from)) ^ of_stride(0, from + stride);
    }

    Lanes residue_;
};

struct Isa : CrcInstruction {
    static constexpr size_t width = 32;
    using Blocks = FoldedBlocks<OneLane>;

    template <Wanted Want>
    [[SURPLUS_AVX2, gnu::flatten]] static Sums one(Bytes bytes) noexcept {
        return word_pass<Isa, Want>(bytes);
    }

    [[SURPLUS_AVX2, gnu::flatten]] static void burst(Payloads payloads, u32* crcs) noexcept {
        crc_each<Isa>(payloads, crcs);
    }
};

struct WideIsa : Isa {
    using Blocks = FoldedBlocks<TwoLanes>;

    template <Wanted Want>
    [[SURPLUS_AVX2_WIDE, gnu::flatten]] static Sums one(Bytes bytes) noexcept {
        return word_pass<WideIsa, Want>(bytes);
    }

    [[SURPLUS_AVX2_WIDE, gnu::flatten]] static void burst(Payloads payloads, u32* crcs) noexcept {
        crc_each<WideIsa>(payloads, crcs);
    }
};

}  // namespace surplus::kernel::avx2

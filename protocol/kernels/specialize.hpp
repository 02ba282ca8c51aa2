// Compiles a whole loop over packets for each instruction set. The headers then go through the
// widest vectors, and a small payload needs no call through `Kernels`, which costs more than its
// sums.
#pragma once

#include "protocol/kernels/kernels.hpp"
#include "protocol/kernels/polynomial.hpp"
#include "protocol/kernels/word_sum.hpp"

#ifdef __x86_64__
#include "protocol/kernels/avx2.hpp"
#endif

namespace surplus::kernel {

/// The CRC of a payload, and the total of its words in the machine's byte order.
struct Totals {
    u32 crc;
    u64 words;
};

inline constexpr size_t three_words = 3 * sizeof(u64);

/// Totals at most three words, in the same few steps whatever their length. It reads the three
/// words that end where `bytes` does, so headers must lie before it, and masks those off. Calls
/// `visit(word)` for each.
template <class Visit>
u64 total_behind_headers(Bytes bytes, Visit visit) noexcept {
    static constexpr auto masks =
        tabulate<2 * three_words>([](int i) -> u8 { return i < int{three_words} ? 0 : 0xff; });
    const u8* words = bytes.data() + bytes.size() - three_words;
    u64 total = 0;
#pragma GCC unroll 3
    for (size_t at = 0; at < three_words; at += sizeof(u64)) {
        const u64 word = load<u64>(words + at) & load<u64>(masks.data() + bytes.size() + at);
        visit(word);
        total = add_with_carry(total, word);
    }
    return std::rotl(total, static_cast<int>(8 * bytes.size()));
}

/// What every processor of the architecture has.
struct BaseIsa {
    /// How many 32-bit lanes a vector has.
    static constexpr size_t lanes = 4;
    using Words = Vector<lanes * sizeof(u32)>;

    /// Bit `i` is the top bit of lane `i`, which a comparison sets.
    static u32 lane_bits(const Words& words) noexcept {
#ifdef __x86_64__
        return _mm_movemask_ps(__m128(words));
#else
        const Words bits = words >> 31 << Words{0, 1, 2, 3};
        return bits[0] | bits[1] | bits[2] | bits[3];
#endif
    }

    /// Replaces each lane with the word of `table` that it names.
    static void gather(const u32* table, Words& words) noexcept {
        words = Words{table[words[0]], table[words[1]], table[words[2]], table[words[3]]};
    }

    /// For a payload that has its IP and UDP headers before it.
    static Totals totals(Bytes payload) noexcept {
        const Sums sums = kernels().sums(payload);
        return {sums.crc, network_order(sums.sum)};
    }

    template <class Loop>
    [[gnu::flatten, gnu::noinline]] static auto run(Loop loop) noexcept {
        return loop(BaseIsa{});
    }
};

#ifdef __x86_64__
/// x86-64-v3
struct Avx2Isa {
    static constexpr size_t lanes = 8;
    using Words = Vector<lanes * sizeof(u32)>;

    [[SURPLUS_AVX2]] static u32 lane_bits(const Words& words) noexcept {
        return _mm256_movemask_ps(__m256(words));
    }

    [[SURPLUS_AVX2]] static void gather(const u32* table, Words& words) noexcept {
        words =
            Words(_mm256_i32gather_epi32(reinterpret_cast<const int*>(table), __m256i(words), 4));
    }

    static Totals totals(Bytes payload) noexcept {
        if (payload.size() > three_words) [[unlikely]] {
            return BaseIsa::totals(payload);
        }
        u64 crc = seeds[three_words - payload.size()];
        const u64 words =
            total_behind_headers(payload, [&](u64 word) { crc = CrcInstruction::step(crc, word); });
        return {~static_cast<u32>(crc), words};
    }

    template <class Loop>
    [[SURPLUS_AVX2, gnu::flatten, gnu::noinline]] static auto run(Loop loop) noexcept {
        return loop(Avx2Isa{});
    }
};
#endif

/// A vector's worth of 32-bit values, from an array.
template <class Isa>
struct Lanes {
    template <class T>
        requires(sizeof(T) == sizeof(u32))
    explicit Lanes(const T& first) noexcept {
        std::memcpy(&words, &first, sizeof words);
    }

    /// A bit for each lane that has `value` under `mask`.
    u32 matching(u32 mask, u32 value) const noexcept {
        return Isa::lane_bits(typename Isa::Words((words & mask) == value));
    }

    typename Isa::Words words;
};

/// Calls `loop(isa)`, compiled with all that it calls for the instruction set of `kernels()`.
template <class Loop>
void specialize(Loop loop) noexcept {
#ifdef __x86_64__
    if (kernels().has_avx2) [[likely]] {
        return Avx2Isa::run(loop);
    }
#endif
    BaseIsa::run(loop);
}

}  // namespace surplus::kernel

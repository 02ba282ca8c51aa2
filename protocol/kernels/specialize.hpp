// Compiles a whole loop over packets for each instruction set, with the kernels inline. For a small
// payload, a call through `Kernels` costs more than the work.
#pragma once

#include "protocol/kernels/entry_points.hpp"
#include "protocol/kernels/polynomial.hpp"
#include "protocol/kernels/sets.hpp"

#ifdef __x86_64__
#include "protocol/kernels/avx2.hpp"
#include "protocol/kernels/avx512.hpp"
#endif

namespace surplus::kernel {

/// The CRC of a payload, and a total that equals its sum in the machine's byte order, modulo
/// 65,535.
struct RawSums {
    u32 crc;
    u64 total;
};

inline RawSums raw(Sums sums) noexcept {
    return {sums.crc, network_order(sums.sum)};
}

inline constexpr size_t three_words = 3 * sizeof(u64);

/// For at most three words, which take the same few steps whatever their length. It reads the three
/// words that end where `bytes` does, so headers must lie before it, and masks those off. Calls
/// `visit(word)` for each, and returns a total as in `RawSums`.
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

/// For any set of kernels: calls them through their pointers.
struct AnyIsa {
    /// The set that `run` compiles for. Code that needs no `sum_crc` is the same for all that share
    /// it.
    using Loops = AnyIsa;
    static constexpr bool has_wide_vectors = false;

    static RawSums sum_crc(Bytes bytes) noexcept {
        Digest digest{bytes};
        kernels().sum_crc_burst({&digest, 1});
        return raw({digest.crc, digest.sum});
    }

    template <class Loop>
    [[gnu::flatten]] static auto run(Loop loop) noexcept {
        return loop();
    }
};

#ifdef __x86_64__
template <class Longer>
RawSums sum_crc_behind_headers(Bytes bytes, Longer longer) noexcept {
    if (bytes.size() > three_words) {
        return raw(longer(bytes));
    }
    u64 crc = seeds[three_words - bytes.size()];
    const u64 total =
        total_behind_headers(bytes, [&](u64 word) { crc = CrcInstruction::step(crc, word); });
    return {~static_cast<u32>(crc), total};
}

/// x86-64-v3
struct Avx2Isa {
    using Loops = Avx2Isa;
    static constexpr bool has_wide_vectors = true;

    static RawSums sum_crc(Bytes bytes) noexcept { return sum_crc_behind_headers(bytes, longer); }

    template <class Loop>
    [[SURPLUS_AVX2, gnu::flatten]] static auto run(Loop loop) noexcept {
        return loop();
    }

private:
    [[SURPLUS_AVX2, gnu::flatten, gnu::noinline]] static Sums longer(Bytes bytes) noexcept {
        return word_pass<avx2::Isa, Wanted{.sum = true, .crc = true}>(bytes);
    }
};

/// x86-64-v3, with VPCLMULQDQ
struct Avx2VpclmulIsa : Avx2Isa {
    static RawSums sum_crc(Bytes bytes) noexcept { return sum_crc_behind_headers(bytes, longer); }

private:
    [[SURPLUS_AVX2_WIDE, gnu::flatten, gnu::noinline]] static Sums longer(Bytes bytes) noexcept {
        return word_pass<avx2::WideIsa, Wanted{.sum = true, .crc = true}>(bytes);
    }
};

/// x86-64-v4, with VPCLMULQDQ
template <bool Hybrid>
struct Avx512Isa : Avx2Isa {
    static RawSums sum_crc(Bytes bytes) noexcept { return sum_crc_behind_headers(bytes, longer); }

private:
    [[SURPLUS_AVX512, gnu::flatten, gnu::noinline]] static Sums longer(Bytes bytes) noexcept {
        return avx512::folding_pass<Wanted{.sum = true, .crc = true}, Hybrid>(bytes);
    }
};
#endif

/// Returns `choose(isa)` for the instruction set of `kernels()`. With that type, `run(loop)` calls
/// `loop()` compiled for the set. In there `sum_crc` is inline; it may read the 24 bytes before its
/// payload, where a packet has its headers.
template <class Choose>
auto with_isa(Choose choose) {
#ifdef __x86_64__
    if (kernels().crc_burst == avx2_set.crc_burst) {
        return choose(Avx2Isa{});
    }
    if (kernels().crc_burst == avx2_vpclmul_set.crc_burst) {
        return choose(Avx2VpclmulIsa{});
    }
    if (kernels().crc_burst == avx512_hybrid_set.crc_burst) {
        return choose(Avx512Isa<true>{});
    }
    if (kernels().crc_burst == avx512_set.crc_burst) {
        return choose(Avx512Isa<false>{});
    }
#endif
    return choose(AnyIsa{});
}

}  // namespace surplus::kernel

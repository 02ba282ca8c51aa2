// AVX-512: masked ends and whole vectors, folded into a 64-byte residue with the same CRC.
#pragma once

#include "protocol/kernels/avx512_lanes.hpp"
#include "protocol/kernels/word_pass.hpp"

namespace surplus::kernel::avx512 {

/// Both sums of the vectors so far. The compiler drops the work for one that is not asked for.
template <bool Hybrid>
class Progress {
public:
    /// Starts with a vector in which `padding` zero bytes come before the payload.
    [[SURPLUS_AVX512]] Progress(Lanes first, size_t padding) noexcept
        : residue_(first ^ leading(seeds[padding])) {
        words_.add(first);
    }

    [[SURPLUS_AVX512]] void add(Lanes lanes) noexcept {
        words_.add(lanes);
        residue_ = fold<64>(residue_) ^ lanes;
    }

    template <size_t Size>
    [[SURPLUS_AVX512]] void add(const u8* from) noexcept {
        residue_ = fold<Size>(residue_) ^ residue_of<Size>(from);
    }

    /// `before` and `after` count the zero bytes around the payload; of `before` only parity
    /// matters.
    template <Wanted Want>
    [[SURPLUS_AVX512]] Sums finish(size_t before, size_t after = 0) const noexcept {
        return {.crc = Want.crc ? ~crc_of(residue_, after) : 0,
                .sum = Want.sum ? finish_sum(surplus::fold(words_.total()), before) : u16{0}};
    }

private:
    /// Sums `Size` bytes and folds them as a tree, which keeps that work off the chain through
    /// `residue_`. A hybrid adds the CRC of each even vector to the odd one in place of a fold.
    template <size_t Size>
    [[SURPLUS_AVX512]] Lanes residue_of(const u8* from) noexcept {
        if constexpr (Size == 64) {
            const Lanes lanes = load_lanes(from);
            words_.add(lanes);
            return lanes;
        } else {
            constexpr size_t half = Size / 2;
            const Lanes front = residue_of<half>(from);
            const Lanes back = residue_of<half>(from + half);
            if constexpr (Hybrid && half == 64) {
                return leading(chain<CrcInstruction, half>(0, from)) ^ back;
            } else {
                return fold<half>(front) ^ back;
            }
        }
    }

    Lanes residue_;
    WordSum<64> words_;
};

/// For at most 64 bytes.
template <Wanted Want>
[[SURPLUS_AVX512]] Sums vector_pass(Bytes bytes) noexcept {
    const size_t padding = 64 - bytes.size();
    const Lanes only = load_lanes(before_end(bytes, 64), last_of_two[bytes.size()]);
    return Progress<false>(only, padding).finish<Want>(padding);
}

/// From 1 to 128 bytes all take the same branches, so a mix of such lengths predicts well.
template <bool Hybrid>
[[SURPLUS_AVX512]] Progress<Hybrid> progress_over(Bytes bytes) noexcept {
    const size_t padding = -bytes.size() % 128;
    const Bytes head = bytes.first(128 - padding);
    Progress<Hybrid> progress(load_lanes(before_end(head, 128), first_of_two[head.size()]),
                              padding);
    progress.add(load_lanes(before_end(head, 64), last_of_two[head.size()]));

    const u8* at = bytes.data() + head.size();
    if ((bytes.size() - head.size()) % 256 != 0) {
        progress.template add<128>(at);
        at += 128;
    }
    for (; at != bytes.data() + bytes.size(); at += 256) {
        progress.template add<256>(at);
    }
    return progress;
}

/// From this length on, loads that each stay in one cache line repay a masked tail.
inline constexpr size_t worth_aligning = 800;

/// For any length.
template <Wanted Want, bool Hybrid>
[[SURPLUS_AVX512]] Sums folding_pass(Bytes bytes) noexcept {
    if (bytes.empty()) [[unlikely]] {
        return {};
    }
    if (bytes.size() < worth_aligning) {
        return progress_over<Hybrid>(bytes).template finish<Want>(-bytes.size());
    }
    const size_t after = -reinterpret_cast<std::uintptr_t>(bytes.data() + bytes.size()) % 64;
    const Bytes body = bytes.first(bytes.size() - (64 - after));
    Progress<Hybrid> progress = progress_over<Hybrid>(body);
    progress.add(load_lanes(body.data() + body.size(), ~u64{0} >> after));
    return progress.template finish<Want>(-body.size(), after);
}

template <bool Hybrid>
struct Isa {
    template <Wanted Want>
    [[SURPLUS_AVX512, gnu::flatten]] static Sums one(Bytes bytes) noexcept {
        return bytes.size() <= 64 ? vector_pass<Want>(bytes) : folding_pass<Want, Hybrid>(bytes);
    }

    /// Moves to a more general pass when a payload needs it, and never back: choosing afresh for
    /// each payload would lose more to mispredictions than the cheaper passes save.
    [[SURPLUS_AVX512, gnu::flatten]] static void burst(Payloads payloads, u32* crcs) noexcept {
        constexpr Wanted crc_only{.crc = true};
        auto next = payloads.begin();
        for (; next != payloads.end() && next->size() <= 64; ++next) {
            *crcs++ = vector_pass<crc_only>(*next).crc;
        }
        for (; next != payloads.end(); ++next) {
            *crcs++ = folding_pass<crc_only, Hybrid>(*next).crc;
        }
    }
};

}  // namespace surplus::kernel::avx512

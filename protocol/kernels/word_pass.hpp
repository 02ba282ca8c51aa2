// One pass over a payload without masked loads: a padded word, whole words, then whole blocks.
//
// An `Isa` gives its vector `width`, a `step` that takes the CRC over one word, and `Blocks`,
// which takes it over one block at a time. No state passes from one payload to the next, so the
// processor overlaps the CRC chains of a burst.
#pragma once

#include "protocol/kernels/entry_points.hpp"
#include "protocol/kernels/polynomial.hpp"

namespace surplus::kernel {

inline constexpr bool big_endian = std::endian::native == std::endian::big;

inline u64 little_word(const u8* from) noexcept {
    return big_endian ? __builtin_bswap64(load<u64>(from)) : load<u64>(from);
}

/// The first word of `bytes` behind `padding` zero bytes.
inline u64 padded_word(Bytes bytes, size_t padding) noexcept {
    if (bytes.size() >= sizeof(u64)) [[likely]] {
        return little_word(bytes.data()) << 8 * padding;
    }
    u64 word = 0;
    for (const u8 byte : bytes) {
        word = word >> 8 | u64{byte} << 56;
    }
    return word;
}

/// The CRC register after `Size` more bytes.
template <class Isa, size_t Size>
[[gnu::always_inline]] inline u64 chain(u64 crc, const u8* from) noexcept {
#pragma GCC unroll 8
    for (size_t offset = 0; offset < Size; offset += sizeof(u64)) {
        crc = Isa::step(crc, little_word(from + offset));
    }
    return crc;
}

/// Each block's chain starts from zero, so that it need not wait for the one before.
template <class Isa>
class TableBlocks {
public:
    static constexpr size_t size = 64;

    [[gnu::always_inline]] TableBlocks(u64 crc, const u8* first) noexcept
        : crc_(chain<Isa, size>(crc, first)) {}

    [[gnu::always_inline]] void add(const u8* block) noexcept {
        crc_ = advance<size>(static_cast<u32>(crc_)) ^ chain<Isa, size>(0, block);
    }

    u64 crc() const noexcept { return crc_; }

private:
    u64 crc_;
};

/// Both sums of the words so far. The compiler drops the work for one that is not asked for.
template <class Isa>
class WordProgress {
public:
    [[gnu::always_inline]] WordProgress(u64 first, size_t padding) noexcept
        : total_(first), crc_(Isa::step(seeds[padding], first)), padding_(padding) {}

    [[gnu::always_inline]] void add(u64 word) noexcept {
        add_to_total(word);
        crc_ = Isa::step(crc_, word);
    }

    /// Has no branch to mispredict.
    [[gnu::always_inline]] void add_if(bool wanted, u64 word) noexcept {
        const u64 mask = -u64{wanted};
        add_to_total(word & mask);
        crc_ ^= (crc_ ^ Isa::step(crc_, word)) & mask;
    }

    [[gnu::always_inline]] void add_blocks(const u8* at, const u8* end) noexcept {
        constexpr size_t block = Isa::Blocks::size;
        WordSum<Isa::width> words;
        words.template add_block<block>(at);
        typename Isa::Blocks blocks(crc_, at);
        while ((at += block) != end) {
            words.template add_block<block>(at);
            blocks.add(at);
        }
        crc_ = blocks.crc();
        // Modulo 65,535, to multiply by 256 is to swap the bytes.
        add_to_total(u64{words.total()} << (big_endian ? 8 : 0));
    }

    template <Wanted Want>
    [[gnu::always_inline]] Sums finish() const noexcept {
        return {.crc = Want.crc ? ~static_cast<u32>(crc_) : 0,
                .sum = Want.sum ? finish_sum(fold_wide(total_), padding_) : u16{0}};
    }

private:
    void add_to_total(u64 word) noexcept { total_ = add_with_carry(total_, word); }

    u64 total_;
    u64 crc_;
    size_t padding_;
};

/// For at least 32 bytes. With no CRC to keep in order, the last block can overlap the one before.
template <size_t Width>
[[gnu::always_inline]] inline u16 overlapping_sum(Bytes bytes) noexcept {
    constexpr size_t block = 32;
    static constexpr auto keep =
        tabulate<2 * block>([](int i) -> u8 { return i < int{block} ? 0 : 0xff; });
    const size_t even = bytes.size() & ~size_t{1};
    WordSum<Width> words;
    size_t done = 0;
    for (; done + 4 * block < even; done += 4 * block) {
        words.template add_block<4 * block>(bytes.data() + done);
    }
    for (; done + block < even; done += block) {
        words.template add_block<block>(bytes.data() + done);
    }
    words.template add_block<block>(bytes.data() + even - block, keep.data() + even - done);
    const u32 odd_byte = bytes.back() * static_cast<u32>(bytes.size() % 2);
    return network_order(surplus::fold(words.total() + (odd_byte << (big_endian ? 8 : 0))));
}

template <class Isa, Wanted Want>
[[gnu::always_inline]] inline Sums word_pass(Bytes bytes) noexcept {
    if (!Want.crc && bytes.size() >= 32) {
        return {.sum = overlapping_sum<Isa::width>(bytes)};
    }
    if (bytes.empty()) [[unlikely]] {
        return {};
    }
    const size_t padding = -bytes.size() % sizeof(u64);
    const u8* at = bytes.data() + (sizeof(u64) - padding);
    const u8* const end = bytes.data() + bytes.size();
    WordProgress<Isa> progress(padded_word(bytes, padding), padding);

    // What fits in a minimum-size frame is two words or three, in no predictable order.
    if (bytes.size() > 8 && bytes.size() <= 24) {
        progress.add_if(bytes.size() > 16, little_word(at));
        progress.add(little_word(end - sizeof(u64)));
        return progress.template finish<Want>();
    }
    const u8* const blocks = at + static_cast<size_t>(end - at) % Isa::Blocks::size;
    for (; at != blocks; at += sizeof(u64)) {
        progress.add(little_word(at));
    }
    if (at != end) {
        progress.add_blocks(at, end);
    }
    return progress.template finish<Want>();
}

template <class Isa>
[[gnu::always_inline]] inline void crc_each(Payloads payloads, u32* crcs) noexcept {
    for (const Bytes bytes : payloads) {
        *crcs++ = word_pass<Isa, Wanted{.crc = true}>(bytes).crc;
    }
}

}  // namespace surplus::kernel

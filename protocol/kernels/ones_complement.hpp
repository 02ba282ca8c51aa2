// Arithmetic on Internet checksums and their totals (RFC 1071).
#pragma once

#include <bit>

#include "util/bytes.hpp"

namespace surplus {

/// Folds a total of 16-bit words into one, with end-around carry.
constexpr u16 fold(u32 total) noexcept {
    return static_cast<u16>((total + std::rotl(total, 16)) >> 16);
}

constexpr u16 fold_wide(u64 total) noexcept {
    return fold(static_cast<u32>((total + std::rotl(total, 32)) >> 32));
}

/// Adds two totals of 16-bit words. 2⁶⁴ is 1 modulo 65,535, so a carry comes round.
constexpr u64 add_with_carry(u64 left, u64 right) noexcept {
#ifdef __x86_64__
    if (!std::is_constant_evaluated()) {
        // In a chain of these, GCC takes each carry through a register.
        asm("add %1, %0; adc $0, %0" : "+r"(left) : "r"(right) : "cc");
        return left;
    }
#endif
    const u64 total = left + right;
    return total + (total < right);
}

/// The sum, given a total of 16-bit words in the machine's byte order.
constexpr u16 fold_words(u64 total) noexcept {
    return network_order(fold_wide(total));
}

/// What a field's value adds to such a total. To multiply by 256 swaps the bytes.
constexpr u64 as_words(u64 value) noexcept {
    return value << (std::endian::native == std::endian::little ? 8 : 0);
}

/// Whether such a total, of words that are not all zero, is that of a right checksum. Multiplying
/// by the inverse of 65,535 takes its multiples, and nothing else, to the smallest numbers.
constexpr bool words_sum_to_ones(u64 total) noexcept {
    constexpr u64 inverse = -(UINT64_MAX / 0xffff);
    static_assert(inverse * 0xffff == 1);
    return total * inverse <= UINT64_MAX / 0xffff;
}

/// Whether a total that includes its checksum field is right.
constexpr bool sums_to_ones(u32 total) noexcept {
    return fold(total) == 0xffff;
}

/// The checksum that makes `total` right.
constexpr u16 complement(u32 total) noexcept {
    return static_cast<u16>(~fold(total));
}

/// The same for the UDP checksum and the OCS, where zero would mean "none".
constexpr u16 nonzero_complement(u32 total) noexcept {
    const u16 checksum = complement(total);
    return checksum == 0 ? 0xffff : checksum;
}

/// What bytes with the sum `own_sum` add to a total in which they stand at `offset` (RFC 1071 §2).
constexpr u16 sum_at(size_t offset, u16 own_sum) noexcept {
    return std::rotl(own_sum, static_cast<int>(8 * offset % 16));
}

/// A checksum after a 16-bit word under it has changed (RFC 1624).
constexpr u16 adjusted(u16 checksum, u16 before, u16 after) noexcept {
    return complement(u32{static_cast<u16>(~checksum)} + static_cast<u16>(~before) + after);
}

}  // namespace surplus

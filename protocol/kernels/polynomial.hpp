// Arithmetic modulo the CRC32c polynomial, from which the compiler derives every table.
// As in the CRC register, bits are reflected: bit 31 is x^0 and bit 0 is x^31.
#pragma once

#include <array>

#include "util/bytes.hpp"

namespace surplus::kernel {

inline constexpr u32 castagnoli = 0x82f63b78;
inline constexpr u32 x_to_the_0 = 0x80000000;
inline constexpr u32 initial_crc = 0xffffffff;

/// `value` times x^`exponent`. Eight steps up pass a zero byte; eight steps down take one back.
constexpr u32 times_x(u32 value, int exponent) noexcept {
    for (; exponent > 0; --exponent) {
        value = (value & 1) != 0 ? (value >> 1) ^ castagnoli : value >> 1;
    }
    for (; exponent < 0; ++exponent) {
        value = (value & x_to_the_0) != 0 ? (value ^ castagnoli) << 1 | 1 : value << 1;
    }
    return value;
}

/// For a processor with no carry-less multiplier. An integer product is carry-less in every fourth
/// bit, if its factors have only every fourth.
constexpr u64 carryless_product(u32 left, u32 right) noexcept {
    constexpr u64 fourths = 0x1111111111111111;
    u64 product = 0;
    for (unsigned bit = 0; bit < 4; ++bit) {
        u64 part = 0;
        for (unsigned from = 0; from < 4; ++from) {
            part ^= (left & fourths << from) * (right & fourths << (bit - from) % 4);
        }
        product |= part & fourths << bit;
    }
    return product;
}

template <size_t Count>
constexpr auto tabulate(auto entry) noexcept {
    std::array<decltype(entry(0)), Count> table{};
    for (size_t i = 0; i < Count; ++i) {
        table[i] = entry(static_cast<int>(i));
    }
    return table;
}

/// `seeds[n]` becomes `initial_crc` after n zero bytes. Starting from it, a kernel can pad the
/// front of a payload to whole words or vectors, and so has no tail to deal with.
inline constexpr auto seeds = tabulate<129>([](int n) { return times_x(initial_crc, -8 * n); });

/// Moves a register that holds a `T` past `Distance` zero bytes, with one look-up per byte.
template <int Distance, std::unsigned_integral T>
u32 advance(T value) noexcept {
    static constexpr auto tables = tabulate<sizeof(T)>([](int position) {
        std::array<u32, 256> table{};
        for (u32 byte = 1; byte < table.size(); ++byte) {
            const u32 rest = byte & (byte - 1);
            table[byte] = rest == 0 ? times_x(byte, 8 * (Distance - position))
                                    : table[rest] ^ table[byte ^ rest];
        }
        return table;
    });
    u32 crc = 0;
#pragma GCC unroll 8
    for (size_t position = 0; position < sizeof(T); ++position) {
        crc ^= tables[position][value >> 8 * position & 0xff];
    }
    return crc;
}

/// Modulo the polynomial.
inline u32 multiply(u32 left, u32 right) noexcept {
    const u64 product = carryless_product(left, right) << 1;  // its bits are reflected
    return advance<sizeof(u32)>(static_cast<u32>(product)) ^ static_cast<u32>(product >> 32);
}

/// Carry-less multipliers that move the two halves of a 16-byte lane `distance` bytes on.
constexpr std::array<u64, 2> fold_multipliers(int distance) noexcept {
    // A reflected product of 64 by 32 bits sits 33 places too high in its lane.
    const u32 second = times_x(x_to_the_0, 8 * distance - 33);
    return {times_x(second, 64), second};
}

}  // namespace surplus::kernel

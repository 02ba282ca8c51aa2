// The Internet checksum and CRC32c, in the fastest form that the processor offers.
#pragma once

#include <span>
#include <string_view>

#include "util/bytes.hpp"

namespace surplus {

/// The CRC32c of some bytes, and their Internet sum.
struct Sums {
    u32 crc = 0;
    u16 sum = 0;
};

using Payloads = std::span<const Bytes>;

/// One instruction set's implementations. None reads outside the bytes that it is given.
struct Kernels {
    std::string_view name;
    /// The ones' complement sum of the big-endian 16-bit words, not inverted (RFC 1071).
    /// It is 0 only when every byte is 0.
    u16 (*sum)(Bytes) noexcept;
    /// The finished CRC32c: 0xe3069283 for "123456789".
    u32 (*crc32c)(Bytes) noexcept;
    /// Both results from one pass over at most 65,535 bytes.
    Sums (*sums)(Bytes) noexcept;
    /// The product of two CRCs, modulo their polynomial.
    u32 (*multiply)(u32, u32) noexcept;
    /// The CRC32c of each.
    void (*crc_burst)(Payloads, u32* crcs) noexcept;
    /// Whether the processor has all of x86-64-v3, for which the nodes are compiled too.
    bool has_avx2 = false;
};

/// One for each instruction set that this processor has, from the portable one to the fastest.
std::span<const Kernels> available_kernels() noexcept;

namespace detail {
inline const Kernels*& chosen_kernels() noexcept {
    static const Kernels* chosen = &available_kernels().back();
    return chosen;
}
}  // namespace detail

/// The fastest, unless another has been chosen.
inline const Kernels& kernels() noexcept {
    return *detail::chosen_kernels();
}

/// `set` is one of those that are available. Only while no other thread uses the kernels.
inline void choose_kernels(const Kernels& set) noexcept {
    detail::chosen_kernels() = &set;
}

}  // namespace surplus

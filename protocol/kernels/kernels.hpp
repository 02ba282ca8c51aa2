// The Internet checksum and CRC32c, in the fastest form that the processor offers.
#pragma once

#include <span>
#include <string_view>

#include "util/bytes.hpp"

namespace surplus {

/// One payload of a burst, of at most 65,535 bytes, and the place for its results.
struct Digest {
    Bytes bytes;
    u32 crc = 0;
    u16 sum = 0;
};

/// One instruction set's implementations. None reads outside the bytes that it is given.
struct Kernels {
    std::string_view name;
    /// The ones' complement sum of the big-endian 16-bit words, not inverted (RFC 1071).
    /// It is 0 only when every byte is 0.
    u16 (*sum)(Bytes) noexcept;
    /// The finished CRC32c: 0xe3069283 for "123456789".
    u32 (*crc32c)(Bytes) noexcept;
    void (*sum_burst)(std::span<Digest>) noexcept;
    /// For the library's users. The pipeline always needs the sum as well.
    void (*crc_burst)(std::span<Digest>) noexcept;
    /// Both results from one pass over each payload.
    void (*sum_crc_burst)(std::span<Digest>) noexcept;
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

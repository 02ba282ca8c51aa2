// The Internet checksum and CRC32c, in the fastest form that the processor offers.
#pragma once

#include "types.hpp"

namespace surplus {

/// The checksum of RFC 1071, over any number of bytes. It is 0 for bytes that include a right one.
SURPLUS_API u16 internet_checksum(Bytes bytes) noexcept;

/// The CRC32c, as the APC carries it: 0xe3069283 for "123456789".
SURPLUS_API u32 crc32c(Bytes bytes) noexcept;

/// The CRC32c of each of `payloads`, into `results`, which is at least as long. For small payloads
/// this is faster than a call for each.
SURPLUS_API void crc32c_each(std::span<const Bytes> payloads, std::span<u32> results) noexcept;

}  // namespace surplus

// The basic types of libsurplus.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <span>

/// Marks what the shared library exports.
#define SURPLUS_API __attribute__((visibility("default")))

namespace surplus {

using u8 = std::uint8_t;
using u16 = std::uint16_t;
using u32 = std::uint32_t;
using u64 = std::uint64_t;
using std::size_t;

using Bytes = std::span<const u8>;
using MutableBytes = std::span<u8>;

using Duration = std::chrono::nanoseconds;

}  // namespace surplus

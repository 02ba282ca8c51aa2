// Byte spans and big-endian fields.
#pragma once

#include <array>
#include <bit>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>

#include <surplus/types.hpp>

namespace surplus {

/// Reads a `T` in the machine's byte order from any alignment.
template <class T>
T load(const u8* from) noexcept {
    T value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

/// Converts between the machine's byte order and the network's.
template <std::unsigned_integral T>
constexpr T network_order(T value) noexcept {
    if constexpr (std::endian::native == std::endian::big || sizeof(T) == 1) {
        return value;
    } else if constexpr (sizeof(T) == 2) {
        return __builtin_bswap16(value);
    } else if constexpr (sizeof(T) == 4) {
        return __builtin_bswap32(value);
    } else {
        return __builtin_bswap64(value);
    }
}

/// An unaligned integer in network byte order, which reads and assigns as a plain one.
template <std::unsigned_integral T>
class [[gnu::may_alias]] BigEndian {
public:
    BigEndian() = default;
    constexpr BigEndian(T value) noexcept : bytes_(std::bit_cast<Storage>(network_order(value))) {}
    constexpr operator T() const noexcept { return network_order(std::bit_cast<T>(bytes_)); }

private:
    using Storage = std::array<u8, sizeof(T)>;
    Storage bytes_;
};

using Be16 = BigEndian<u16>;
using Be32 = BigEndian<u32>;
using Be64 = BigEndian<u64>;

template <class T>
concept WireFormat = alignof(T) == 1 && std::is_trivially_copyable_v<T>;

/// Views the bytes at `offset` as a `T`. The caller has checked that they are there.
template <WireFormat T>
const T& view(Bytes bytes, size_t offset = 0) noexcept {
    return *reinterpret_cast<const T*>(bytes.subspan(offset, sizeof(T)).data());
}

template <WireFormat T>
T& edit(MutableBytes bytes, size_t offset = 0) noexcept {
    return *reinterpret_cast<T*>(bytes.subspan(offset, sizeof(T)).data());
}

template <WireFormat T>
Bytes bytes_of(const T& value) noexcept {
    return {reinterpret_cast<const u8*>(&value), sizeof value};
}

/// Copies `from` to the front of `to` and returns the rest of `to`.
inline MutableBytes put(MutableBytes to, Bytes from) noexcept {
    const MutableBytes rest = to.subspan(from.size());
    if (!from.empty()) {
        std::memcpy(to.data(), from.data(), from.size());
    }
    return rest;
}

}  // namespace surplus

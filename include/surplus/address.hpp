// IP addresses, and the ends of a UDP flow.
#pragma once

#include <array>
#include <bit>
#include <compare>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>

#include "types.hpp"

namespace surplus {

enum class Family : u8 { ipv4, ipv6 };

constexpr size_t address_size(Family family) noexcept {
    return family == Family::ipv4 ? 4 : 16;
}

/// An IPv4 address takes the first four octets; the rest are zero.
using Octets = std::array<u8, 16>;

struct Address {
    Octets octets{};
    Family family = Family::ipv4;

    /// "192.0.2.1" or "2001:db8::1". Returns nothing for any other text.
    SURPLUS_API static std::optional<Address> parse(std::string_view text);

    Bytes bytes() const noexcept { return Bytes{octets}.first(address_size(family)); }

    bool operator==(const Address&) const = default;

    /// By value, and then by family.
    std::strong_ordering operator<=>(const Address& other) const noexcept {
        // A large table is sorted with this, so it goes a word at a time.
        const auto key = [](const Address& address) {
            const auto [high, low] = std::bit_cast<std::array<u64, 2>>(address.octets);
            return std::endian::native == std::endian::big
                       ? std::tuple{high, low, address.family}
                       : std::tuple{__builtin_bswap64(high), __builtin_bswap64(low),
                                    address.family};
        };
        return key(*this) <=> key(other);
    }
};

/// One end of a flow.
struct Peer {
    Address address{};
    u16 port = 0;
    u32 scope = 0;  ///< The interface's index, for a link-local address.

    auto operator<=>(const Peer&) const = default;
};

SURPLUS_API std::string to_string(const Address& address);
/// "192.0.2.1:53" or "[2001:db8::1]:53".
SURPLUS_API std::string to_string(const Address& address, u16 port);

}  // namespace surplus

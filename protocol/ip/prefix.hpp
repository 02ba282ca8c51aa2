#pragma once

#include "protocol/ip/address.hpp"

namespace surplus {

/// An address and a prefix length, such as 192.0.2.1/24.
struct Prefix {
    Address address{};
    u8 length = 0;

    /// With no length, the prefix is the whole address.
    static std::optional<Prefix> parse(std::string_view text);

    /// `other` is an address of this prefix's family.
    bool contains(const u8* other) const noexcept {
        const size_t whole = length / 8;
        for (size_t i = 0; i < whole; ++i) {
            if (other[i] != address.octets[i]) {
                return false;
            }
        }
        return length % 8 == 0 || (other[whole] ^ address.octets[whole]) >> (8 - length % 8) == 0;
    }

    bool contains(const Address& other) const noexcept {
        return other.family == address.family && contains(other.octets.data());
    }

    /// The same prefix, with the bits beyond its length cleared.
    Prefix network() const noexcept;

    auto operator<=>(const Prefix&) const = default;
};

inline bool overlap(const Prefix& one, const Prefix& other) noexcept {
    return one.contains(other.address) || other.contains(one.address);
}

/// The longest prefix that holds both.
Prefix enclosing_prefix(const Prefix& one, const Prefix& other) noexcept;

/// The prefix that holds one address alone.
inline Prefix host_prefix(const Address& address) noexcept {
    return {address, static_cast<u8>(8 * address_size(address.family))};
}

std::string to_string(const Prefix& prefix);

}  // namespace surplus

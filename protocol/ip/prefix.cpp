#include "protocol/ip/prefix.hpp"

#include <charconv>

namespace surplus {

std::optional<Prefix> Prefix::parse(std::string_view text) {
    const size_t slash = text.find('/');
    const std::optional<Address> parsed = Address::parse(text.substr(0, slash));
    if (!parsed) {
        return std::nullopt;
    }
    const auto longest = static_cast<u8>(8 * address_size(parsed->family));
    Prefix prefix{*parsed, longest};
    if (slash != text.npos) {
        const auto [rest, error] =
            std::from_chars(text.begin() + slash + 1, text.end(), prefix.length);
        if (error != std::errc{} || rest != text.end() || prefix.length > longest) {
            return std::nullopt;
        }
    }
    return prefix;
}

Prefix Prefix::network() const noexcept {
    Prefix cleared = *this;
    for (size_t i = length / 8; i < cleared.address.octets.size(); ++i) {
        cleared.address.octets[i] &= static_cast<u8>(i == length / 8U ? 0xff00 >> length % 8 : 0);
    }
    return cleared;
}

Prefix enclosing_prefix(const Prefix& one, const Prefix& other) noexcept {
    Prefix both{one.address, std::min(one.length, other.length)};
    while (!both.contains(other.address.octets.data())) {
        --both.length;
    }
    return both.network();
}

std::string to_string(const Prefix& prefix) {
    return to_string(prefix.address) + '/' + std::to_string(prefix.length);
}

}  // namespace surplus

// Values that several keys and subcommands take. Every function here throws `UsageError`.
#pragma once

#include "os/text.hpp"
#include "protocol/ip/prefix.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// "53" or "5000-5999".
inline PortRange parse_port_range(std::string_view text) {
    const size_t dash = text.find('-');
    const auto first = parse_number<u16>(trim(text.substr(0, dash)));
    return {first,
            dash == text.npos ? first : parse_number<u16>(trim(text.substr(dash + 1)), first)};
}

inline void add_port_range(std::vector<PortRange>& ranges, std::string_view text) {
    constexpr size_t most = 64;
    if (ranges.size() == most) {
        throw UsageError{"there can be " + std::to_string(most) + " such ranges"};
    }
    ranges.push_back(parse_port_range(text));
}

inline Address parse_ip(std::string_view text) {
    const std::optional<Address> address = Address::parse(text);
    if (!address) {
        throw UsageError{"'" + std::string{text} + "' is not an IP address"};
    }
    return *address;
}

inline Prefix parse_prefix(std::string_view text) {
    const std::optional<Prefix> prefix = Prefix::parse(text);
    if (!prefix) {
        throw UsageError{"'" + std::string{text} +
                         "' is not a prefix, such as 192.0.2.0/24 or 2001:db8::/32"};
    }
    return *prefix;
}

inline Family parse_family(std::string_view text) {
    return static_cast<Family>(choose("IP version", text, {"4", "6"}));
}

inline u16 parse_mtu(std::string_view text) {
    constexpr u16 least = 68;  // RFC 791
    return parse_number<u16>(text, least);
}

}  // namespace surplus

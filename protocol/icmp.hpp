// ICMP (RFC 792) and ICMPv6 (RFC 4443).
#pragma once

#include "protocol/headers.hpp"

namespace surplus {

struct IcmpHeader {
    u8 type;
    u8 code;
    Be16 checksum;
    Be32 rest;
};

constexpr u8 icmp_protocol(Family family) noexcept {
    return family == Family::ipv4 ? ip_protocol::icmp : ip_protocol::icmpv6;
}

constexpr bool is_icmp_error(Family family, u8 type) noexcept {
    return family == Family::ipv6 ? type < 128
                                  : (type >= 3 && type <= 5) || type == 11 || type == 12;
}

inline bool is_icmp(const Headers& headers) noexcept {
    return headers.form == Form::whole && headers.protocol == icmp_protocol(headers.family) &&
           headers.l4 + sizeof(IcmpHeader) <= headers.end;
}

/// The headers of the packet that an ICMP error quotes. Their form is usually `cut`.
inline std::optional<Headers> quoted_headers(Bytes frame, const Headers& headers) noexcept {
    if (!is_icmp(headers) || !is_icmp_error(headers.family, frame[headers.l4])) {
        return std::nullopt;
    }
    const Headers quoted = walk_ip(frame.first(headers.end), headers.l4 + sizeof(IcmpHeader));
    return quoted.form <= Form::cut && quoted.family == headers.family ? std::optional{quoted}
                                                                       : std::nullopt;
}

}  // namespace surplus

// ICMP (RFC 792) and ICMPv6 (RFC 4443).
#pragma once

#include "protocol/ip/headers.hpp"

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

constexpr u8 echo_request_type(Family family) noexcept {
    return family == Family::ipv4 ? 8 : 128;
}

constexpr u8 echo_reply_type(Family family) noexcept {
    return family == Family::ipv4 ? 0 : 129;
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

/// As much of the quoted packet's payload as there is; none of an IP fragment's.
inline Bytes quoted_payload(Bytes frame, const Headers& headers, const Headers& quoted) noexcept {
    if (quoted.family == Family::ipv4 ? view<Ipv4Header>(frame, quoted.l3).is_fragment()
                                      : frame[quoted.protocol_field] == ip_protocol::fragment) {
        return {};
    }
    const size_t end = std::min(headers.end, quoted.end);
    return frame.first(end).subspan(std::min<size_t>(quoted.l4, end));
}

/// Of the IP header too, if it has one.
bool icmp_checksum_ok(Bytes frame, const Headers& headers) noexcept;
void seal_icmp(MutableBytes frame, const Headers& headers) noexcept;

/// A PTB: Fragmentation Needed, or Packet Too Big.
IcmpHeader too_big(Family family, size_t mtu) noexcept;
/// The MTU that a message reports, if it is a PTB.
std::optional<size_t> too_big_mtu(Family family, const IcmpHeader& header) noexcept;

/// Why a packet was not delivered.
enum class Refusal : u8 {
    port_closed,  ///< Its destination says so. From any other address, that is a firewall's word.
    prohibited,
    unreachable,
};
/// For an error that is no PTB.
Refusal refusal_of(Bytes frame, const Headers& headers, const Headers& quoted) noexcept;

/// The size of the IP packet of an error about `cause`.
size_t icmp_error_size(const Headers& cause) noexcept;
/// Writes that packet from `l3` to the end of `frame`.
Headers write_icmp_error(MutableBytes frame, size_t l3, const Octets& source,
                         const IcmpHeader& error, Bytes cause,
                         const Headers& cause_headers) noexcept;

}  // namespace surplus

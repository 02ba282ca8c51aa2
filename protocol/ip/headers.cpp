#include "protocol/ip/headers.hpp"

#include <algorithm>

#include "protocol/ip/checksum.hpp"
#include "protocol/ip/min_pmtu.hpp"

namespace surplus {
namespace {

constexpr size_t extension_unit = 8;

size_t extension_size(u8 type, u8 length_field) noexcept {
    switch (type) {
    case ip_protocol::fragment: return sizeof(Ipv6FragmentHeader);
    case ip_protocol::authentication: return (length_field + 2U) * 4;  // RFC 4302 §2.2
    default: return options_header_size(length_field);
    }
}

// RFC 8200 §8.1: the pseudo-header holds the last address of a route that is still under way.
// Returns false for a routing type whose last address cannot be pointed at.
bool follow_route(Bytes route, Headers& headers) noexcept {
    constexpr u8 source_route = 0;
    constexpr u8 mobile = 2;
    constexpr u8 segment_routing = 4;
    const u8 type = route[2];
    const u8 segments_left = route[3];
    const size_t addresses = (route.size() - extension_unit) / sizeof(Octets);
    if (segments_left == 0) {
        return true;
    }
    if (addresses == 0 || (type != source_route && type != mobile && type != segment_routing)) {
        return false;
    }
    const size_t last = type == segment_routing ? 0 : addresses - 1;  // RFC 8754 §2
    headers.destination = static_cast<u16>(headers.l4 + extension_unit + last * sizeof(Octets));
    return true;
}

// RFC 6275 §6.3: the upper layer takes a Home Address option's address for the source.
void find_home_address(Bytes options, Headers& headers) noexcept {
    constexpr u8 home_address = 0xc9;
    each_ipv6_option(options, [&](size_t at) {
        if (options[at] == home_address && options[at + 1] == sizeof(Octets) &&
            at + 2 + sizeof(Octets) <= options.size()) {
            headers.home_address = static_cast<u16>(headers.l4 + at + 2);
        }
    });
}

/// Steps over the IPv6 extension header at `headers.l4`, and all that follow it.
void walk_extensions(Bytes frame, Headers& headers) noexcept {
    const auto stop = [&](Form form) { headers.form = form; };
    const size_t readable = std::min<size_t>(frame.size(), headers.end);
    for (size_t count = 0; is_extension_header(headers.protocol); ++count) {
        const u8 type = headers.protocol;
        const size_t at = headers.l4;
        if (count == max_extension_headers) {
            return stop(Form::too_deep);
        }
        const size_t size =
            at + 2 <= readable ? extension_size(type, frame[at + 1]) : extension_unit;
        if (at + size > readable) {
            return stop(at + size > headers.end ? Form::malformed : Form::cut);
        }
        // RFC 8200 §4.1: a Hop-by-Hop header comes first or not at all.
        if (type == ip_protocol::hop_by_hop && count != 0) {
            return stop(Form::malformed);
        }
        headers.hop_by_hop |= type == ip_protocol::hop_by_hop;
        if (type == ip_protocol::routing && !follow_route(frame.subspan(at, size), headers)) {
            return;
        }
        if (type == ip_protocol::destination_options) {
            find_home_address(frame.subspan(at, size), headers);
        }
        headers.authenticated |= type == ip_protocol::authentication;
        headers.protocol = frame[at];
        headers.l4 = static_cast<u16>(at + size);
        // RFC 6946: a lone fragment at offset zero is a whole packet.
        if (type == ip_protocol::fragment &&
            (view<Ipv6FragmentHeader>(frame, at).fragment &
             (Ipv6FragmentHeader::offset_mask | Ipv6FragmentHeader::more_fragments)) != 0) {
            return stop(headers.form == Form::cut ? Form::cut : Form::fragment);
        }
        headers.protocol_field = static_cast<u16>(at);
    }
}

void walk_ipv4(Bytes frame, Headers& headers) noexcept {
    const size_t l3 = headers.l3;
    if (frame.size() < l3 + sizeof(Ipv4Header)) {
        headers.form = Form::malformed;
        return;
    }
    const auto& ip = view<Ipv4Header>(frame, l3);
    headers.end = static_cast<u32>(l3 + ip.total_length);
    headers.l4 = static_cast<u16>(l3 + ip.size());
    headers.destination = static_cast<u16>(l3 + offsetof(Ipv4Header, destination));
    headers.protocol_field = static_cast<u16>(l3 + offsetof(Ipv4Header, protocol));
    headers.protocol = ip.protocol;
    headers.form = ip.is_fragment() ? Form::fragment : Form::whole;
    if (ip.version_length < 0x45 || ip.version_length > 0x4f || headers.end < headers.l4) {
        headers.form = Form::malformed;
        return;
    }
    if (headers.end > frame.size()) {
        headers.form = Form::cut;
        return;
    }
    each_ipv4_option(frame, l3, [&](size_t at, size_t size) {
        const bool route =
            frame[at] == ipv4_option::loose_route || frame[at] == ipv4_option::strict_route;
        // RFC 791 §3.1: a pointer past the option's end means that the route is used up.
        if (route && size >= 7 && frame[at + 2] <= size) {
            headers.destination = static_cast<u16>(at + size - 4);
        }
    });
}

void walk_ipv6(Bytes frame, Headers& headers) noexcept {
    const size_t l3 = headers.l3;
    headers.family = Family::ipv6;
    if (frame.size() < l3 + sizeof(Ipv6Header) || frame[l3] >> 4 != 6) {
        headers.form = Form::malformed;
        return;
    }
    const auto& ip = view<Ipv6Header>(frame, l3);
    headers.l4 = static_cast<u16>(l3 + sizeof ip);
    headers.end = u32{headers.l4} + ip.payload_length;
    headers.destination = static_cast<u16>(l3 + offsetof(Ipv6Header, destination));
    headers.protocol_field = static_cast<u16>(l3 + offsetof(Ipv6Header, next_header));
    headers.protocol = ip.next_header;
    headers.form = headers.end > frame.size() ? Form::cut : Form::whole;
    walk_extensions(frame, headers);
}

Headers walk_packet(Bytes frame, size_t l3, u16 type) noexcept {
    Headers headers{.l3 = static_cast<u16>(l3)};
    if (type == ether_type::ipv4) {
        walk_ipv4(frame, headers);
    } else if (type == ether_type::ipv6) {
        walk_ipv6(frame, headers);
    }
    return headers;
}

[[gnu::noinline]] Headers walk_pppoe(Bytes frame, size_t start) noexcept {
    const size_t l3 = start + sizeof(PppoeHeader);
    const u16 protocol = l3 <= frame.size() ? u16{view<PppoeHeader>(frame, start).protocol} : 0;
    if (protocol != PppoeHeader::ppp_ipv4 && protocol != PppoeHeader::ppp_ipv6) {
        return {.l3 = static_cast<u16>(start)};
    }
    return walk_packet(frame, l3,
                       protocol == PppoeHeader::ppp_ipv4 ? ether_type::ipv4 : ether_type::ipv6);
}

// RFC 3032 §2.2: nothing says what the last label carries. It is taken for IP if it is a sound IP
// packet, since a pseudowire's Ethernet frame may begin with the same byte.
[[gnu::noinline]] Headers walk_mpls(Bytes frame, size_t start) noexcept {
    constexpr u32 bottom_of_stack = 0x100;
    const size_t end = std::min(frame.size(), start + max_mpls_labels * sizeof(Be32));
    for (size_t at = start; at + sizeof(Be32) <= end; at += sizeof(Be32)) {
        if ((view<Be32>(frame, at) & bottom_of_stack) != 0) {
            const Headers headers = walk_ip(frame, at + sizeof(Be32));
            if (headers.is_ip() && ip_checksum_ok(frame, headers)) {
                return headers;
            }
            break;
        }
    }
    return {.l3 = static_cast<u16>(start)};
}

}  // namespace

[[gnu::flatten]] Headers walk_from(Bytes frame, size_t l3, u16 type) noexcept {
    u8 tags = 0;
    for (; is_vlan(type) && l3 + sizeof(VlanTag) <= frame.size(); ++tags) {
        if (tags == max_vlan_tags) {
            return {.l3 = static_cast<u16>(l3), .form = Form::too_deep};
        }
        l3 += sizeof(VlanTag);
        type = view<Be16>(frame, l3 - sizeof type);
    }
    const bool is_mpls = type == ether_type::mpls || type == ether_type::mpls_multicast;
    Headers headers = type == ether_type::pppoe_session ? walk_pppoe(frame, l3)
                      : is_mpls                         ? walk_mpls(frame, l3)
                                                        : walk_packet(frame, l3, type);
    headers.tags = tags;
    headers.shim = static_cast<u8>(headers.l3 - l3);
    return headers;
}

}  // namespace surplus

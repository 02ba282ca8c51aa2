// Walks a frame's Ethernet, VLAN, PPPoE, MPLS and IP headers, to find where each layer begins.
#pragma once

#include <algorithm>

#include "protocol/ip/address.hpp"

namespace surplus {

inline constexpr size_t max_vlan_tags = 4;
inline constexpr size_t max_mpls_labels = 8;
inline constexpr size_t max_extension_headers = 12;
inline constexpr size_t max_link_header = sizeof(EthernetHeader) + max_vlan_tags * sizeof(VlanTag);

/// How far the walk got.
enum class Form : u8 {
    whole,      ///< A complete IP packet; every offset holds.
    fragment,   ///< An IP fragment; its data begins at `l4`.
    cut,        ///< The IP length runs past the frame; `l4` is as far as could be read.
    malformed,  ///< The headers contradict themselves.
    too_deep,   ///< More tags or extension headers than are walked.
    not_ip,
};

/// Offsets count from the start of the frame.
struct Headers {
    u32 end = 0;  ///< Where the IP length ends. Ethernet padding and trailers lie beyond.
    u16 l3 = 0;
    u16 l4 = 0;
    u16 destination = 0;     ///< The final destination, which a source route moves.
    u16 protocol_field = 0;  ///< The byte that names `protocol`, or IPv6's Fragment header.
    u8 protocol = 0;
    Family family = Family::ipv4;
    Form form = Form::not_ip;
    bool hop_by_hop = false;
    bool authenticated = false;
    u8 tags = 0;           ///< How many VLAN tags there are.
    u8 shim = 0;           ///< The bytes of PPPoE or MPLS between the EtherType and `l3`.
    u16 home_address = 0;  ///< That of Mobile IPv6's option, if there is one.

    /// Field by field. A plain assignment of fresh values would go by way of the stack, and stall.
    [[gnu::always_inline]] void assign(const Headers& from) noexcept {
        std::tie(end, l3, l4, destination, protocol_field, protocol, family, form, hop_by_hop,
                 authenticated, tags, shim, home_address) =
            std::tie(from.end, from.l3, from.l4, from.destination, from.protocol_field,
                     from.protocol, from.family, from.form, from.hop_by_hop, from.authenticated,
                     from.tags, from.shim, from.home_address);
    }

    bool is_ip() const noexcept { return form <= Form::fragment; }
    bool is_udp() const noexcept {
        // Two steps, or GCC joins the comparisons into one load, and so keeps the fields in memory.
        const bool whole = form == Form::whole;
        return whole && protocol == ip_protocol::udp;
    }
    bool has_udp_header() const noexcept { return is_udp() && l4 + sizeof(UdpHeader) <= end; }
    size_t ip_size() const noexcept { return end - l3; }
    size_t source() const noexcept {
        return l3 + (family == Family::ipv4 ? offsetof(Ipv4Header, source)
                                            : offsetof(Ipv6Header, source));
    }
    /// The destination in the fixed header, on which routers forward.
    size_t next_destination() const noexcept { return source() + address_size(family); }
    template <class Byte>
    std::span<Byte> payload(std::span<Byte> frame) const noexcept {
        return frame.subspan(l4, end - l4);
    }
};

constexpr bool is_vlan(u16 type) noexcept {
    return type == ether_type::vlan || type == ether_type::service_vlan ||
           type == ether_type::legacy_service_vlan;
}

/// Calls `visit(id)` for each VLAN of a frame, from the outermost. A tag of ID 0 only gives a
/// priority.
template <class Visit>
void each_vlan(Bytes frame, const Headers& headers, Visit visit) {
    for (size_t left = headers.tags; left != 0; --left) {
        const size_t control = headers.l3 - headers.shim - left * sizeof(VlanTag);
        if (const auto id = static_cast<u16>(view<Be16>(frame, control) & 0xfff); id != 0) {
            visit(id);
        }
    }
}

/// Those IDs in one word, 12 bits each. The same addresses in other VLANs are other hosts.
inline u64 vlans_of(Bytes frame, const Headers& headers) noexcept {
    u64 ids = 0;
    each_vlan(frame, headers, [&](u16 id) { ids = ids << 12 | id; });
    return ids;
}

/// Steps over the IPv6 extension header at `headers.l4`, and all that follow it.
void walk_extensions(Bytes frame, Headers& headers) noexcept;

namespace ipv4_option {
inline constexpr u8 end_of_list = 0;
inline constexpr u8 no_operation = 1;
inline constexpr u8 copied_flag = 0x80;
inline constexpr u8 loose_route = 131;
inline constexpr u8 strict_route = 137;
}  // namespace ipv4_option

/// Calls `visit(offset, size)` for each option from `start` to `end`, up to a malformed one. IPv4
/// and TCP have the same form.
template <class Visit>
void each_option(Bytes frame, size_t start, size_t end, Visit visit) noexcept {
    for (size_t at = start; at + 1 < end && frame[at] != ipv4_option::end_of_list;) {
        const size_t size =
            frame[at] == ipv4_option::no_operation ? 1 : std::max<size_t>(frame[at + 1], 2);
        if (at + size <= end) {
            visit(at, size);
        }
        at += size;
    }
}

template <class Visit>
void each_ipv4_option(Bytes frame, size_t l3, Visit visit) noexcept {
    each_option(frame, l3 + sizeof(Ipv4Header), l3 + view<Ipv4Header>(frame, l3).size(), visit);
}

// The walks store their result in `headers`, and call `then` with it. For the common kinds of
// frame, `then` gets a copy that is still in registers, and whose offsets are mostly constants:
// reading several fields back at once would have to wait for each of their stores.

/// For any IPv4 header.
void walk_unusual_ipv4(Bytes frame, size_t l3, Headers& headers) noexcept;

[[gnu::always_inline]] inline Headers ipv4_headers(size_t l3, size_t l4, const Ipv4Header& ip,
                                                   Form form) noexcept {
    return {.end = static_cast<u32>(l3 + ip.total_length),
            .l3 = static_cast<u16>(l3),
            .l4 = static_cast<u16>(l4),
            .destination = static_cast<u16>(l3 + offsetof(Ipv4Header, destination)),
            .protocol_field = static_cast<u16>(l3 + offsetof(Ipv4Header, protocol)),
            .protocol = ip.protocol,
            .family = Family::ipv4,
            .form = form};
}

template <class Then>
[[gnu::always_inline]] inline void walk_ipv4(Bytes frame, size_t l3, Headers& headers,
                                             Then then) noexcept {
    if (frame.size() >= l3 + sizeof(Ipv4Header)) [[likely]] {
        const auto& ip = view<Ipv4Header>(frame, l3);
        const size_t length = ip.total_length;
        if (ip.version_length == 0x45 && length >= sizeof ip && l3 + length <= frame.size() &&
            !ip.is_fragment()) [[likely]] {
            const Headers found = ipv4_headers(l3, l3 + sizeof ip, ip, Form::whole);
            headers.assign(found);
            return then(found);
        }
    }
    walk_unusual_ipv4(frame, l3, headers);
    then(headers);
}

/// RFC 8200 §4.3: of a Hop-by-Hop header and those like it, given their second byte.
constexpr size_t options_header_size(u8 length_field) noexcept {
    return 8 * (length_field + size_t{1});
}

constexpr bool is_extension_header(u8 type) noexcept {
    using namespace ip_protocol;
    constexpr u64 types = 1ULL << hop_by_hop | 1ULL << routing | 1ULL << fragment |
                          1ULL << authentication | 1ULL << destination_options;
    return type < 64 && (types >> type & 1) != 0;
}

template <class Then>
[[gnu::always_inline]] inline void walk_ipv6(Bytes frame, size_t l3, Headers& headers,
                                             Then then) noexcept {
    if (frame.size() < l3 + sizeof(Ipv6Header) || frame[l3] >> 4 != 6) [[unlikely]] {
        headers = {.l3 = static_cast<u16>(l3), .family = Family::ipv6, .form = Form::malformed};
        return then(headers);
    }
    size_t l4 = l3 + sizeof(Ipv6Header);
    size_t protocol_field = l3 + offsetof(Ipv6Header, next_header);
    const size_t end = l4 + view<Ipv6Header>(frame, l3).payload_length;
    const size_t readable = std::min(end, frame.size());
    // RFC 8200 §4.1: a Hop-by-Hop header comes first or not at all.
    const bool hop_by_hop = frame[protocol_field] == ip_protocol::hop_by_hop &&
                            l4 + 8 <= readable &&
                            l4 + options_header_size(frame[l4 + 1]) <= readable;
    if (hop_by_hop) {
        protocol_field = l4;
        l4 += options_header_size(frame[l4 + 1]);
    }
    const u8 protocol = frame[protocol_field];
    const Headers found = {.end = static_cast<u32>(end),
                           .l3 = static_cast<u16>(l3),
                           .l4 = static_cast<u16>(l4),
                           .destination = static_cast<u16>(l3 + offsetof(Ipv6Header, destination)),
                           .protocol_field = static_cast<u16>(protocol_field),
                           .protocol = protocol,
                           .family = Family::ipv6,
                           .form = end > frame.size() ? Form::cut : Form::whole,
                           .hop_by_hop = hop_by_hop};
    headers.assign(found);
    if (protocol == ip_protocol::udp || !is_extension_header(protocol)) [[likely]] {
        return then(found);
    }
    walk_extensions(frame, headers);
    then(headers);
}

/// Walks from `l3`, where whatever has the EtherType `type` begins: for a VLAN tag, its control
/// field.
Headers walk_from(Bytes frame, size_t l3, u16 type) noexcept;

template <class Then>
[[gnu::always_inline]] inline void walk_ethernet(Bytes frame, Headers& headers,
                                                 Then then) noexcept {
    constexpr size_t l3 = sizeof(EthernetHeader);
    const u16 type = frame.size() >= l3 ? u16{view<EthernetHeader>(frame).type} : 0;
    if (type == ether_type::ipv4) [[likely]] {
        walk_ipv4(frame, l3, headers, then);
    } else if (type == ether_type::ipv6) {
        walk_ipv6(frame, l3, headers, then);
    } else {
        headers =
            frame.size() >= l3 ? walk_from(frame, l3, type) : Headers{.form = Form::malformed};
        then(headers);
    }
}

inline Headers walk_ethernet(Bytes frame) noexcept {
    Headers headers;
    walk_ethernet(frame, headers, [](const Headers&) {});
    return headers;
}

/// Walks an IP packet at `l3` whose version is known only from its first byte.
inline Headers walk_ip(Bytes frame, size_t l3 = 0) noexcept {
    return walk_from(
        frame, l3, frame.size() > l3 && frame[l3] >> 4 == 6 ? ether_type::ipv6 : ether_type::ipv4);
}

/// Walks a packet that has been rewritten behind the link header that `before` describes.
inline Headers walk_ip_again(Bytes frame, const Headers& before) noexcept {
    Headers headers = walk_ip(frame, before.l3);
    headers.tags = before.tags;
    headers.shim = before.shim;
    return headers;
}

/// The packet's addresses, with the given ports.
[[gnu::always_inline]] inline Flow addresses_of(Bytes frame, const Headers& headers,
                                                u16 source_port = 0,
                                                u16 destination_port = 0) noexcept {
    Flow flow{octets_at(&frame[headers.source()], headers.family),
              octets_at(&frame[headers.destination], headers.family)};
    flow.set_ports(source_port, destination_port, headers.family);
    return flow;
}

/// The socket pair of a packet whose UDP header is within the frame.
[[gnu::always_inline]] inline Flow flow_of(Bytes frame, const Headers& headers) noexcept {
    const auto& udp = view<UdpHeader>(frame, headers.l4);
    return addresses_of(frame, headers, udp.source_port, udp.destination_port);
}

}  // namespace surplus

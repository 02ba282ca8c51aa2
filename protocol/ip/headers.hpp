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
    // The fields that are tested together lie in different words. Or GCC joins the tests into one
    // load, which keeps the fields in memory and has to wait for their stores.
    Form form = Form::not_ip;
    u8 tags = 0;  ///< How many VLAN tags there are.
    u16 l4 = 0;
    u16 destination = 0;     ///< The final destination, which a source route moves.
    u16 protocol_field = 0;  ///< The byte that names `protocol`, or IPv6's Fragment header.
    u8 protocol = 0;
    bool is_checked = false;  ///< The IPv4 header's checksum is known to be right.
    Family family = Family::ipv4;
    bool hop_by_hop = false;
    bool authenticated = false;
    u8 shim = 0;           ///< The bytes of PPPoE or MPLS between the EtherType and `l3`.
    u16 home_address = 0;  ///< That of Mobile IPv6's option, if there is one.

    /// Field by field. A plain assignment of fresh values would go by way of the stack, and stall.
    [[gnu::always_inline]] void assign(const Headers& from) noexcept {
        const auto copy = [&](auto... field) __attribute__((always_inline)) {
            ((this->*field = from.*field), ...);
        };
        using H = Headers;
        copy(&H::end, &H::l3, &H::form, &H::tags, &H::l4, &H::destination, &H::protocol_field,
             &H::protocol, &H::is_checked, &H::family, &H::hop_by_hop, &H::authenticated, &H::shim,
             &H::home_address);
    }

    bool is_ip() const noexcept { return form <= Form::fragment; }
    bool is_udp() const noexcept { return form == Form::whole && protocol == ip_protocol::udp; }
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

/// RFC 8200 §4.3: of a Hop-by-Hop header and those like it, given their second byte.
constexpr size_t options_header_size(u8 length_field) noexcept {
    return 8 * (length_field + size_t{1});
}

inline constexpr std::array extension_headers{ip_protocol::hop_by_hop, ip_protocol::routing,
                                              ip_protocol::fragment, ip_protocol::authentication,
                                              ip_protocol::destination_options};

constexpr bool is_extension_header(u8 type) noexcept {
    return std::ranges::find(extension_headers, type) != extension_headers.end();
}

/// Walks from `l3`, where whatever has the EtherType `type` begins: for a VLAN tag, its control
/// field.
Headers walk_from(Bytes frame, size_t l3, u16 type) noexcept;

inline Headers walk_ethernet(Bytes frame) noexcept {
    return frame.size() >= sizeof(EthernetHeader)
               ? walk_from(frame, sizeof(EthernetHeader), view<EthernetHeader>(frame).type)
               : Headers{.form = Form::malformed};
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

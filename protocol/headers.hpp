// Walks a frame's Ethernet, VLAN and IP headers, to find where each layer begins.
#pragma once

#include <algorithm>

#include "protocol/address.hpp"

namespace surplus {

inline constexpr size_t max_vlan_tags = 4;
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
    bool hop_by_hop : 1 = false;
    bool authenticated : 1 = false;

    bool is_ip() const noexcept { return form <= Form::fragment; }
    bool is_udp() const noexcept { return form == Form::whole && protocol == ip_protocol::udp; }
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

/// Steps over the IPv6 extension header `type` at `headers.l4`, and all that follow it.
Headers walk_extensions(Bytes frame, Headers headers) noexcept;

namespace ipv4_option {
inline constexpr u8 end_of_list = 0;
inline constexpr u8 no_operation = 1;
inline constexpr u8 copied_flag = 0x80;
inline constexpr u8 loose_route = 131;
inline constexpr u8 strict_route = 137;
}  // namespace ipv4_option

/// Calls `visit(offset, size)` for each option of the IPv4 header at `l3`, up to a malformed one.
template <class Visit>
void each_ipv4_option(Bytes frame, size_t l3, Visit visit) noexcept {
    const size_t end = l3 + view<Ipv4Header>(frame, l3).size();
    for (size_t at = l3 + sizeof(Ipv4Header);
         at + 1 < end && frame[at] != ipv4_option::end_of_list;) {
        const size_t size =
            frame[at] == ipv4_option::no_operation ? 1 : std::max<size_t>(frame[at + 1], 2);
        if (at + size <= end) {
            visit(at, size);
        }
        at += size;
    }
}

/// Where the IPv4 header, with options, at `l3` says that its packet finally goes.
u16 ipv4_final_destination(Bytes frame, size_t l3) noexcept;

[[gnu::always_inline]] inline Headers walk_ipv4(Bytes frame, size_t l3) noexcept {
    Headers headers{.l3 = static_cast<u16>(l3), .family = Family::ipv4, .form = Form::malformed};
    if (frame.size() < l3 + sizeof(Ipv4Header)) [[unlikely]] {
        return headers;
    }
    const auto& ip = view<Ipv4Header>(frame, l3);
    headers.protocol = ip.protocol;
    headers.protocol_field = static_cast<u16>(l3 + offsetof(Ipv4Header, protocol));
    headers.destination = static_cast<u16>(l3 + offsetof(Ipv4Header, destination));
    headers.l4 = static_cast<u16>(l3 + ip.size());
    headers.end = static_cast<u32>(l3 + ip.total_length);
    if (ip.version_length < 0x45 || ip.version_length > 0x4f || headers.end < headers.l4)
        [[unlikely]] {
        return headers;
    }
    if (headers.end > frame.size()) [[unlikely]] {
        headers.form = Form::cut;
        return headers;
    }
    if (ip.size() != sizeof ip) [[unlikely]] {
        headers.destination = ipv4_final_destination(frame, l3);
    }
    const bool fragment = ip.fragment & (Ipv4Header::more_fragments | Ipv4Header::offset_mask);
    headers.form = fragment ? Form::fragment : Form::whole;
    return headers;
}

constexpr bool is_extension_header(u8 type) noexcept {
    using namespace ip_protocol;
    constexpr u64 types = 1ULL << hop_by_hop | 1ULL << routing | 1ULL << fragment |
                          1ULL << authentication | 1ULL << destination_options;
    return type < 64 && (types >> type & 1) != 0;
}

[[gnu::always_inline]] inline Headers walk_ipv6(Bytes frame, size_t l3) noexcept {
    Headers headers{.l3 = static_cast<u16>(l3), .family = Family::ipv6, .form = Form::malformed};
    if (frame.size() < l3 + sizeof(Ipv6Header) || frame[l3] >> 4 != 6) [[unlikely]] {
        return headers;
    }
    const auto& ip = view<Ipv6Header>(frame, l3);
    headers.protocol = ip.next_header;
    headers.protocol_field = static_cast<u16>(l3 + offsetof(Ipv6Header, next_header));
    headers.destination = static_cast<u16>(l3 + offsetof(Ipv6Header, destination));
    headers.l4 = static_cast<u16>(l3 + sizeof ip);
    headers.end = u32{headers.l4} + ip.payload_length;
    headers.form = headers.end > frame.size() ? Form::cut : Form::whole;
    return is_extension_header(headers.protocol) ? walk_extensions(frame, headers) : headers;
}

/// Walks from `l3`, where a packet or a VLAN tag's control field of EtherType `type` begins.
[[gnu::always_inline]] inline Headers walk_from(Bytes frame, size_t l3, u16 type) noexcept {
    for (size_t tags = 0;; ++tags) {
        if (type == ether_type::ipv4) {
            return walk_ipv4(frame, l3);
        }
        if (type == ether_type::ipv6) {
            return walk_ipv6(frame, l3);
        }
        if (!is_vlan(type) || frame.size() < l3 + sizeof(VlanTag)) {
            return {.l3 = static_cast<u16>(l3)};
        }
        if (tags == max_vlan_tags) {
            return {.l3 = static_cast<u16>(l3), .form = Form::too_deep};
        }
        l3 += sizeof(VlanTag);
        type = view<Be16>(frame, l3 - sizeof type);
    }
}

[[gnu::always_inline]] inline Headers walk_ethernet(Bytes frame) noexcept {
    if (frame.size() < sizeof(EthernetHeader)) [[unlikely]] {
        return {.form = Form::malformed};
    }
    return walk_from(frame, sizeof(EthernetHeader), view<EthernetHeader>(frame).type);
}

/// Walks an IP packet at `l3` whose version is known only from its first byte.
inline Headers walk_ip(Bytes frame, size_t l3 = 0) noexcept {
    return frame.size() > l3 && frame[l3] >> 4 == 6 ? walk_ipv6(frame, l3) : walk_ipv4(frame, l3);
}

/// The packet's addresses, with ports of zero.
inline Flow addresses_of(Bytes frame, const Headers& headers) noexcept {
    return {.source = octets_at(&frame[headers.source()], headers.family),
            .destination = octets_at(&frame[headers.destination], headers.family),
            .family = headers.family};
}

/// The socket pair of a packet whose UDP header is within the frame.
inline Flow flow_of(Bytes frame, const Headers& headers) noexcept {
    Flow flow = addresses_of(frame, headers);
    const auto& udp = view<UdpHeader>(frame, headers.l4);
    flow.source_port = udp.source_port;
    flow.destination_port = udp.destination_port;
    return flow;
}

}  // namespace surplus

// Writes IP and UDP headers, and keeps their lengths and checksums true.
#pragma once

#include <utility>

#include "protocol/ip/checksum.hpp"
#include "protocol/ip/min_pmtu.hpp"

namespace surplus {

/// The fields of an IP header that its sender chooses.
struct IpFields {
    Flow flow{};
    u8 protocol = ip_protocol::udp;
    u8 traffic_class = 0;
    u8 hop_limit = 64;
    u32 flow_label = 0;
    std::optional<MinPmtu> min_pmtu{};  ///< IPv6 only.

    size_t header_size() const noexcept {
        return fixed_header_size(flow.family) + (min_pmtu ? 2 + sizeof(MinPmtuOption) : 0);
    }
};

/// Writes the headers of the IP packet that runs from `l3` to the end of `frame`. IPv4 gets DF.
Headers write_ip_header(MutableBytes frame, size_t l3, const IpFields& ip_fields) noexcept;

constexpr u16 ether_type_of(Family family) noexcept {
    return family == Family::ipv4 ? ether_type::ipv4 : ether_type::ipv6;
}

/// `vlan` is the ID of its tag, if it has one.
constexpr size_t link_header_size(std::optional<u16> vlan) noexcept {
    return sizeof(EthernetHeader) + (vlan ? sizeof(VlanTag) : 0);
}

/// Writes all of a link header but its destination.
inline void write_source_and_type(MutableBytes frame, const Mac& source, std::optional<u16> vlan,
                                  u16 type) noexcept {
    edit<EthernetHeader>(frame).source = source;
    if (vlan) {
        edit<VlanTag>(frame, offsetof(EthernetHeader, type)) = {ether_type::vlan, *vlan};
    }
    edit<Be16>(frame, link_header_size(vlan) - sizeof type) = type;
}

/// The link header that goes back to where `original` came from.
inline void write_reply_link_header(MutableBytes frame, Bytes original) noexcept {
    put(frame, original);
    auto& link = edit<EthernetHeader>(frame);
    std::swap(link.source, link.destination);
}

inline void write_ipv4_checksum(MutableBytes frame, size_t l3) noexcept {
    auto& ip = edit<Ipv4Header>(frame, l3);
    ip.checksum = 0;
    ip.checksum = complement(sum_of_fresh(frame.subspan(l3, ip.size())));
}

/// Whether a router may fragment the packet.
inline bool may_fragment(Bytes frame, const Headers& headers) noexcept {
    return headers.family == Family::ipv4 &&
           (view<Ipv4Header>(frame, headers.l3).fragment & Ipv4Header::dont_fragment) == 0;
}

/// Changes a field of an IPv4 header. Its checksum stays right, or stays wrong.
inline void change_field(Ipv4Header& ip, Be16 Ipv4Header::* field, u16 value) noexcept {
    // Ones' complement sums do not depend on the byte order.
    const auto before = std::bit_cast<u16>(std::exchange(ip.*field, value));
    ip.checksum = std::bit_cast<Be16>(
        adjusted(std::bit_cast<u16>(ip.checksum), before, network_order(value)));
}

/// Whether the link header that ends at `l3` ends in that of a PPPoE session.
inline bool is_in_pppoe(Bytes frame, size_t l3) noexcept {
    return l3 >= sizeof(EthernetHeader) + sizeof(PppoeHeader) &&
           view<Be16>(frame, l3 - sizeof(PppoeHeader) - sizeof(Be16)) == ether_type::pppoe_session;
}

/// What a link with an MTU of `mtu` leaves for IP under that link header.
inline u16 ip_mtu_under(Bytes frame, size_t l3, u16 mtu) noexcept {
    return static_cast<u16>(mtu - (is_in_pppoe(frame, l3) ? sizeof(PppoeHeader) : 0));
}

/// Gives a PPPoE header, if there is one, the length of the IP packet from `l3` to `end`.
inline void set_pppoe_length(MutableBytes frame, size_t l3, size_t end) noexcept {
    if (is_in_pppoe(frame, l3)) {
        edit<PppoeHeader>(frame, l3 - sizeof(PppoeHeader)).length =
            static_cast<u16>(sizeof(Be16) + end - l3);
    }
}

/// Makes the IP packet end at `end`.
inline void move_ip_end(MutableBytes frame, Headers& headers, size_t end) noexcept {
    const size_t size = end - headers.l3;
    headers.end = static_cast<u32>(end);
    if (headers.shim != 0) [[unlikely]] {
        set_pppoe_length(frame, headers.l3, end);
    }
    if (headers.family == Family::ipv4) {
        change_field(edit<Ipv4Header>(frame, headers.l3), &Ipv4Header::total_length,
                     static_cast<u16>(size));
    } else {
        edit<Ipv6Header>(frame, headers.l3).payload_length =
            static_cast<u16>(size - sizeof(Ipv6Header));
    }
}

/// The same for a header that has been changed in other ways too: its checksum is made anew.
inline void seal_ip(MutableBytes frame, Headers& headers, size_t end) noexcept {
    move_ip_end(frame, headers, end);
    if (headers.family == Family::ipv4) {
        write_ipv4_checksum(frame, headers.l3);
    }
}

/// Where the longest packet that the IP length field can describe would end.
inline size_t max_ip_end(const Headers& headers) noexcept {
    return headers.l3 + max_length + (headers.family == Family::ipv6 ? sizeof(Ipv6Header) : 0);
}

/// The checksum of a datagram under the IP headers of `frame`. Only the ports of `udp` are read.
inline u16 udp_checksum(Bytes frame, const Headers& headers, const u8* udp, size_t udp_length,
                        u16 user_data_sum) noexcept {
    return nonzero_complement(pseudo_header_sum(frame, headers, udp_length, words_at<4>(udp)) +
                              static_cast<u32>(udp_length) + user_data_sum);
}

/// Sets the UDP Length and the checksum. The ports and the user data are in place.
inline void seal_udp(MutableBytes frame, const Headers& headers, size_t udp_length) noexcept {
    auto& udp = edit<UdpHeader>(frame, headers.l4);
    udp.length = static_cast<u16>(udp_length);
    const u16 data_sum = udp_length == sizeof udp
                             ? 0
                             : sum(frame.subspan(headers.l4 + sizeof udp, udp_length - sizeof udp));
    udp.checksum = udp_checksum(frame, headers, &frame[headers.l4], udp_length, data_sum);
}

inline void write_udp_header(MutableBytes frame, const Headers& headers, const Flow& flow,
                             size_t udp_length) noexcept {
    auto& udp = edit<UdpHeader>(frame, headers.l4);
    udp.source_port = flow.source_port;
    udp.destination_port = flow.destination_port;
    seal_udp(frame, headers, udp_length);
}

/// Writes the IP packet, from `l3` to the end of `frame`, that carries `udp`. Of that, `udp_length`
/// bytes are user data and a header, which is filled in here.
inline void write_udp_packet(MutableBytes frame, size_t l3, const IpFields& ip_fields, Bytes udp,
                             size_t udp_length) noexcept {
    const Headers headers = write_ip_header(frame, l3, ip_fields);
    put(headers.payload(frame), udp);
    write_udp_header(frame, headers, ip_fields.flow, udp_length);
}

}  // namespace surplus

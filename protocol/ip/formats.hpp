// The fixed headers, as they lie on the wire.
#pragma once

#include "util/bytes.hpp"

namespace surplus {

using Mac = std::array<u8, 6>;

namespace ether_type {
inline constexpr u16 ipv4 = 0x0800;
inline constexpr u16 arp = 0x0806;
inline constexpr u16 vlan = 0x8100;
inline constexpr u16 ipv6 = 0x86dd;
inline constexpr u16 mpls = 0x8847;
inline constexpr u16 mpls_multicast = 0x8848;
inline constexpr u16 pppoe_session = 0x8864;
inline constexpr u16 service_vlan = 0x88a8;
inline constexpr u16 legacy_service_vlan = 0x9100;
}  // namespace ether_type

namespace ip_protocol {
inline constexpr u8 hop_by_hop = 0;
inline constexpr u8 icmp = 1;
inline constexpr u8 tcp = 6;
inline constexpr u8 udp = 17;
inline constexpr u8 routing = 43;
inline constexpr u8 fragment = 44;
inline constexpr u8 authentication = 51;
inline constexpr u8 icmpv6 = 58;
inline constexpr u8 no_next_header = 59;
inline constexpr u8 destination_options = 60;
}  // namespace ip_protocol

/// The largest value of a 16-bit length field.
inline constexpr size_t max_length = 65535;

struct EthernetHeader {
    Mac destination;
    Mac source;
    Be16 type;
};

/// Stands where the EtherType would, and pushes it back.
struct VlanTag {
    Be16 type;
    Be16 control;
};

/// A PPPoE session's header (RFC 2516 §4), and the PPP protocol that follows it.
struct PppoeHeader {
    static constexpr u16 ppp_ipv4 = 0x0021;
    static constexpr u16 ppp_ipv6 = 0x0057;

    u8 version_type;
    u8 code;
    Be16 session;
    Be16 length;  ///< From `protocol` on.
    Be16 protocol;
};

struct Ipv4Header {
    static constexpr u16 dont_fragment = 0x4000;
    static constexpr u16 more_fragments = 0x2000;
    static constexpr u16 offset_mask = 0x1fff;

    u8 version_length;
    u8 traffic_class;
    Be16 total_length;
    Be16 id;
    Be16 fragment;
    u8 hop_limit;
    u8 protocol;
    Be16 checksum;
    std::array<u8, 4> source;
    std::array<u8, 4> destination;

    size_t size() const noexcept { return (version_length & 0xfU) * 4; }
    bool is_fragment() const noexcept { return (fragment & (more_fragments | offset_mask)) != 0; }
};

struct Ipv6Header {
    Be32 version_class_label;
    Be16 payload_length;
    u8 next_header;
    u8 hop_limit;
    std::array<u8, 16> source;
    std::array<u8, 16> destination;
};

struct Ipv6FragmentHeader {
    static constexpr u16 more_fragments = 0x0001;
    static constexpr u16 offset_mask = 0xfff8;

    u8 next_header;
    u8 reserved;
    Be16 fragment;
    Be32 id;
};

struct UdpHeader {
    Be16 source_port;
    Be16 destination_port;
    Be16 length;
    Be16 checksum;
};

}  // namespace surplus

#include "drivers/capture/link_type.hpp"

#include <fmt/core.h>

namespace surplus {
namespace link_layer {
namespace {

// Each of these walks from `at`, where its header begins. A frame that is too short, or that holds
// no IP, gives empty headers.
using Walk = Headers (*)(Bytes frame, size_t at) noexcept;

/// `Headers` has 16 bits for an offset.
constexpr size_t longest_link_header = 4096;

bool has(Bytes frame, size_t at, size_t size) noexcept {
    return at <= longest_link_header && at + size <= frame.size();
}

u16 little_16(Bytes frame, size_t at) noexcept {
    return static_cast<u16>(frame[at] | frame[at + 1] << 8);
}

u32 little_32(Bytes frame, size_t at) noexcept {
    return little_16(frame, at) | u32{little_16(frame, at + 2)} << 16;
}

/// For links that carry nothing else, or whose way to say so differs between systems.
Headers bare_ip(Bytes frame, size_t at) noexcept {
    return has(frame, at, 0) ? walk_ip(frame, at) : Headers{};
}

/// An EtherType, and what follows it.
Headers typed(Bytes frame, size_t at) noexcept {
    return has(frame, at, 2) ? walk_from(frame, at + 2, view<Be16>(frame, at)) : Headers{};
}

/// RFC 1042. 802.1H differs in the last byte of the OUI.
bool is_snap(Bytes frame, size_t at) noexcept {
    return has(frame, at, 8) && view<Be32>(frame, at) == 0xaaaa0300 && frame[at + 4] == 0 &&
           (frame[at + 5] == 0 || frame[at + 5] == 0xf8);
}

Headers llc(Bytes frame, size_t at) noexcept {
    return is_snap(frame, at) ? typed(frame, at + 6) : Headers{};
}

template <size_t Size, Walk Next>
Headers after(Bytes frame, size_t at) noexcept {
    return Next(frame, at + Size);
}

Headers ethernet(Bytes frame, size_t at) noexcept {
    const size_t type = at + offsetof(EthernetHeader, type);
    if (has(frame, type, 2) && view<Be16>(frame, type) <= ethernet_mtu &&
        is_snap(frame, type + 2)) {
        return llc(frame, type + 2);
    }
    return at == 0 ? walk_ethernet(frame) : typed(frame, type);
}

template <size_t TypeAt, size_t Size>
Headers linux_cooked(Bytes frame, size_t at) noexcept {
    constexpr u16 llc_type = 4;
    const u16 type = has(frame, at, Size) ? u16{view<Be16>(frame, at + TypeAt)} : 0;
    return type == llc_type ? llc(frame, at + Size)
           : type != 0      ? walk_from(frame, at + Size, type)
                            : Headers{};
}

Headers cisco_hdlc(Bytes frame, size_t at) noexcept {
    return typed(frame, at + 2);
}

/// RFC 1661 §2, with or without the address and control bytes of RFC 1662.
Headers ppp(Bytes frame, size_t at) noexcept {
    constexpr u16 ppp_mpls = 0x0281;
    at += has(frame, at, 2) && view<Be16>(frame, at) == 0xff03 ? 2 : 0;
    if (!has(frame, at, 2)) {
        return {};
    }
    const bool is_compressed = frame[at] % 2 != 0;
    const u16 protocol = is_compressed ? frame[at] : u16{view<Be16>(frame, at)};
    return walk_from(frame, at + (is_compressed ? 1 : 2),
                     protocol == PppoeHeader::ppp_ipv4   ? ether_type::ipv4
                     : protocol == PppoeHeader::ppp_ipv6 ? ether_type::ipv6
                     : protocol == ppp_mpls              ? ether_type::mpls
                                                         : 0);
}

Headers ppp_or_cisco(Bytes frame, size_t at) noexcept {
    return has(frame, at, 1) && (frame[at] & 0x7f) == 0x0f ? cisco_hdlc(frame, at) : ppp(frame, at);
}

/// RFC 2427, or Cisco's form with an EtherType.
Headers frame_relay(Bytes frame, size_t at) noexcept {
    constexpr u8 unnumbered = 3;
    if (!has(frame, at, 4) || frame[at + 2] != unnumbered) {
        return typed(frame, at + 2);
    }
    const u8 protocol = frame[at + 3];
    return protocol == 0xcc || protocol == 0x8e ? bare_ip(frame, at + 4)
           : has(frame, at, 8) && protocol == 0 && view<Be32>(frame, at + 4) == 0x80000000
               ? typed(frame, at + 8)
               : Headers{};
}

Headers token_ring(Bytes frame, size_t at) noexcept {
    const bool is_source_routed = has(frame, at, 15) && (frame[at + 8] & 0x80) != 0;
    return llc(frame, at + 14 + (is_source_routed ? frame[at + 14] & 0x1f : 0));
}

/// An unencrypted data frame. Of an A-MSDU, only the first packet.
Headers wifi(Bytes frame, size_t at) noexcept {
    constexpr size_t shortest = 24;
    if (!has(frame, at, shortest) || (frame[at] & 0x4f) != 0x08 || (frame[at + 1] & 0x40) != 0) {
        return {};
    }
    const u8 flags = frame[at + 1];
    size_t size = shortest + ((flags & 3) == 3 ? sizeof(Mac) : 0);
    size_t subframe = 0;
    if (const bool has_qos = (frame[at] & 0x80) != 0; has_qos && has(frame, at, size + 2)) {
        subframe = (frame[at + size] & 0x80) != 0 ? sizeof(EthernetHeader) : 0;
        size += (flags & 0x80) != 0 ? 6 : 2;
    }
    // Some drivers pad the header to a multiple of four bytes, and a mesh adds 6, 12 or 18.
    for (const size_t mesh : {0, 6, 12, 18}) {
        for (const size_t padding : {size_t{0}, size % 4}) {
            if (const size_t start = at + size + padding + subframe + mesh; is_snap(frame, start)) {
                return llc(frame, start);
            }
        }
    }
    return {};
}

Headers radiotap(Bytes frame, size_t at) noexcept {
    return has(frame, at, 4) ? wifi(frame, at + little_16(frame, at + 2)) : Headers{};
}

/// Either header is found under either link type.
Headers prism_or_avs(Bytes frame, size_t at) noexcept {
    constexpr size_t prism_size = 144;
    const bool is_avs = has(frame, at, 8) && view<Be32>(frame, at) >> 4 == 0x8021100;
    return wifi(frame, at + (is_avs ? u32{view<Be32>(frame, at + 4)} : prism_size));
}

/// Its attributes have the byte order of the machine that logged them.
Headers nflog(Bytes frame, size_t at) noexcept {
    constexpr u16 payload = 9;
    at += 4;
    const bool is_little = has(frame, at, 4) && frame[at + 3] == 0;
    const auto number = [&](size_t where) {
        return is_little ? little_16(frame, where) : u16{view<Be16>(frame, where)};
    };
    for (; has(frame, at, 4) && number(at) >= 4; at += (number(at) + 3U) & ~3U) {
        if (number(at + 2) == payload) {
            return bare_ip(frame.first(std::min(frame.size(), at + number(at))), at + 4);
        }
    }
    return {};
}

Headers pflog(Bytes frame, size_t at) noexcept {
    return has(frame, at, 1) ? bare_ip(frame, at + ((frame[at] + 3U) & ~3U)) : Headers{};
}

Headers wrapped(Bytes frame, size_t at, u32 link) noexcept;

Headers ppi(Bytes frame, size_t at) noexcept {
    return has(frame, at, 8)
               ? wrapped(frame, at + little_16(frame, at + 2), little_32(frame, at + 4))
               : Headers{};
}

Headers pktap(Bytes frame, size_t at) noexcept {
    return has(frame, at, 12) ? wrapped(frame, at + little_32(frame, at), little_32(frame, at + 8))
                              : Headers{};
}

struct KnownLink {
    u16 number;
    std::string_view name;
    Walk walk = nullptr;
};

constexpr std::array known_links = std::to_array<KnownLink>({
    {1, "Ethernet", ethernet},
    {0, "BSD loopback", after<4, bare_ip>},
    {6, "Token Ring", token_ring},
    {9, "PPP", ppp_or_cisco},
    {10, "FDDI", after<13, llc>},
    {12, "raw IP", bare_ip},
    {14, "raw IP", bare_ip},
    {50, "PPP in HDLC", ppp_or_cisco},
    {51, "PPPoE", after<6, ppp>},
    {100, "ATM with LLC", llc},
    {101, "raw IP", bare_ip},
    {104, "Cisco HDLC", cisco_hdlc},
    {105, "802.11", wifi},
    {107, "Frame Relay", frame_relay},
    {108, "OpenBSD loopback", after<4, bare_ip>},
    {109, "OpenBSD enc", after<12, bare_ip>},
    {112, "Cisco HDLC", cisco_hdlc},
    {113, "Linux SLL", linux_cooked<14, 16>},
    {117, "pflog", pflog},
    {119, "802.11 with Prism", prism_or_avs},
    {127, "802.11 with radiotap", radiotap},
    {149, "PKTAP", pktap},
    {163, "802.11 with AVS", prism_or_avs},
    {192, "PPI", ppi},
    {204, "PPP with direction", after<1, ppp>},
    {228, "IPv4", bare_ip},
    {229, "IPv6", bare_ip},
    {239, "NFLOG", nflog},
    {258, "PKTAP", pktap},
    {276, "Linux SLL2", linux_cooked<0, 20>},
    // The rest are only named.
    {7, "ARCNET"},
    {8, "SLIP"},
    {106, "Linux ATM CLIP"},
    {123, "SunATM"},
    {129, "Linux ARCNET"},
    {140, "SS7 MTP2"},
    {143, "DOCSIS"},
    {144, "IrDA"},
    {166, "pppd"},
    {178, "Juniper Ethernet"},
    {182, "Multilink Frame Relay"},
    {187, "Bluetooth HCI"},
    {189, "Linux USB"},
    {195, "IEEE 802.15.4"},
    {197, "Endace ERF"},
    {201, "Bluetooth HCI"},
    {220, "Linux USB"},
    {226, "Solaris ipnet"},
    {227, "SocketCAN"},
    {230, "IEEE 802.15.4"},
    {231, "D-Bus"},
    {240, "netANALYZER"},
    {242, "IP over InfiniBand"},
    {248, "SCTP"},
    {249, "USBPcap"},
    {251, "Bluetooth LE"},
    {252, "Wireshark's exported PDUs"},
    {253, "netlink"},
    {271, "vsock"},
    {274, "Ethernet mPackets"},
    {281, "Broadcom switch tags"},
    {284, "Marvell DSA tags"},
    {285, "Marvell EDSA tags"},
});

const KnownLink* find_link(u32 number) noexcept {
    const auto* const found = std::ranges::find(known_links, number, &KnownLink::number);
    return found != known_links.end() ? found : nullptr;
}

/// A frame of the link type that a header before it has named.
Headers wrapped(Bytes frame, size_t at, u32 link) noexcept {
    const KnownLink* inner = find_link(link);
    const bool can_walk =
        inner != nullptr && inner->walk != nullptr && inner->walk != ppi && inner->walk != pktap;
    return can_walk ? inner->walk(frame, at) : Headers{};
}

}  // namespace
}  // namespace link_layer

std::optional<Headers> walk_captured(Bytes frame, LinkType link) noexcept {
    const auto* known = link_layer::find_link(static_cast<u16>(link));
    return known != nullptr && known->walk != nullptr ? std::optional{known->walk(frame, 0)}
                                                      : std::nullopt;
}

std::string to_string(LinkType link) {
    const auto number = static_cast<u16>(link);
    const auto* known = link_layer::find_link(number);
    return known != nullptr ? fmt::format("{} ({})", number, known->name) : std::to_string(number);
}

}  // namespace surplus

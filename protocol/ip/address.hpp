// IP addresses, socket pairs and port ranges.
#pragma once

#include <compare>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>

#include <surplus/address.hpp>

#include "protocol/ip/formats.hpp"

namespace surplus {

/// AF_INET or AF_INET6.
int domain_of(Family family) noexcept;

inline constexpr u16 ethernet_mtu = 1500;

constexpr size_t fixed_header_size(Family family) noexcept {
    return family == Family::ipv4 ? sizeof(Ipv4Header) : sizeof(Ipv6Header);
}

/// Made in a register and stored at once, since a load that spans two stores has to wait for both.
[[gnu::always_inline]] inline Octets octets_at(const u8* from, Family family) noexcept {
    using Words [[gnu::vector_size(sizeof(Octets))]] = u32;
    return std::bit_cast<Octets>(family == Family::ipv4 ? Words{load<u32>(from)}
                                                        : load<Words>(from));
}

/// Multicast, and for IPv4 also the reserved range that ends in the broadcast address.
inline bool is_multicast(u8 first_octet, Family family) noexcept {
    return first_octet >= (family == Family::ipv4 ? 224 : 0xff);
}

inline bool is_multicast(const Address& address) noexcept {
    return is_multicast(address.octets[0], address.family);
}

inline bool is_unspecified(const Address& address) noexcept {
    return address.octets == Octets{};
}

/// 127.0.0.0/8 and ::1
inline bool is_loopback(const Address& address) noexcept {
    constexpr Octets ipv6_loopback{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};
    return address.family == Family::ipv4 ? address.octets[0] == 127
                                          : address.octets == ipv6_loopback;
}

/// fe80::/10
inline bool is_link_local(const Address& address) noexcept {
    return address.family == Family::ipv6 && address.octets[0] == 0xfe &&
           (address.octets[1] & 0xc0) == 0x80;
}

/// Also 169.254.0.0/16, which no router forwards either (RFC 3927 §7).
inline bool is_link_scoped(const Address& address) noexcept {
    return is_link_local(address) ||
           (address.family == Family::ipv4 && address.octets[0] == 169 && address.octets[1] == 254);
}

/// 224.0.0.0/24, the limited broadcast address, and IPv6's groups with the scope of a link.
inline bool is_link_multicast(const Address& address) noexcept {
    const u32 first = view<Be32>(address.octets);
    return address.family == Family::ipv4 ? first >> 8 == 0xe00000 || first == UINT32_MAX
                                          : (first & 0xff0f0000) == 0xff020000;
}

/// Six pairs of hexadecimal digits, between colons or dashes.
std::optional<Mac> parse_mac(std::string_view text);

/// Multicast or broadcast.
inline bool is_group(const Mac& mac) noexcept {
    return (mac[0] & 1) != 0;
}

/// A socket pair, seen in one direction. It has no padding, so it hashes as its bytes.
struct Flow {
    Octets source{};
    Octets destination{};
    u16 source_port = 0;
    u16 destination_port = 0;
    Family family = Family::ipv4;
    std::array<u8, 3> zero{};

    Address source_address() const noexcept { return {source, family}; }
    Address destination_address() const noexcept { return {destination, family}; }

    /// In one store, for the same reason as `octets_at`.
    void set_ports(u16 from, u16 to, Family of) noexcept {
        const u64 word = std::endian::native == std::endian::little
                             ? from | u64{to} << 16 | u64{static_cast<u8>(of)} << 32
                             : u64{from} << 48 | u64{to} << 32 | u64{static_cast<u8>(of)} << 24;
        std::memcpy(reinterpret_cast<u8*>(this) + 2 * sizeof(Octets), &word, sizeof word);
    }

    /// In the steps in which a fresh one has been stored.
    void assign(const Flow& other) noexcept {
        source = other.source;
        destination = other.destination;
        set_ports(other.source_port, other.destination_port, other.family);
    }

    Flow reversed() const noexcept {
        Flow back{destination, source};
        back.set_ports(destination_port, source_port, family);
        return back;
    }
    bool operator==(const Flow& other) const noexcept {
        return std::memcmp(this, &other, sizeof other) == 0;
    }
};

struct PortRange {
    u16 first = 0;
    u16 last = 65535;

    bool contains(u16 port) const noexcept { return first <= port && port <= last; }
    bool operator==(const PortRange&) const = default;
};

/// "192.0.2.1:53 > 192.0.2.2:4000".
std::string to_string(const Flow& flow);
std::string to_string(const Mac& mac);

}  // namespace surplus

// What a router checks and changes in the packets that it forwards (RFC 1812, RFC 8200).
#pragma once

#include "protocol/ip/checksum.hpp"
#include "protocol/ip/icmp.hpp"
#include "protocol/ip/min_pmtu.hpp"
#include "protocol/ip/prefix.hpp"

namespace surplus {

/// Whether the fixed IP header holds together. A router need not follow the rest.
inline bool is_routable(Bytes frame, const Headers& headers) noexcept {
    return headers.is_ip() ? ip_checksum_ok(frame, headers)
                           : headers.form == Form::too_deep && headers.family == Family::ipv6 &&
                                 headers.end <= frame.size();
}

/// RFC 1812 §5.3.7 and RFC 4291 §2.5: addresses that are a host's own, a link's, or nobody's.
/// Nothing is forwarded from or to them.
struct SpecialPrefix {
    Prefix prefix;
    bool is_local;
};

inline constexpr std::array special_prefixes = std::to_array<SpecialPrefix>({
    {{{{0}, Family::ipv4}, 8}, false},
    {{{{127}, Family::ipv4}, 8}, false},
    {{{{224}, Family::ipv4}, 3}, true},
    {{{{0}, Family::ipv6}, 64}, false},
    {{{{0xfe, 0x80}, Family::ipv6}, 10}, true},
    {{{{0xff}, Family::ipv6}, 8}, true},
});

/// Nor from or to this, but a router may have addresses in it, and next hops.
inline constexpr Prefix ipv4_link_local{{{169, 254}, Family::ipv4}, 16};
/// RFC 7600 §4.8: the source of ICMP errors for a router that has no IPv4 address.
inline constexpr Address ipv4_dummy_address{{192, 0, 0, 8}, Family::ipv4};

bool is_special(const Address& address) noexcept;
/// The special prefix that holds all of `prefix`.
std::optional<Prefix> special_prefix_around(const Prefix& prefix) noexcept;

/// That of an IPv4 subnet that has one.
std::optional<Address> broadcast_address_of(const Prefix& subnet) noexcept;
/// RFC 4291 §2.6.1: the Subnet-Router anycast address of an IPv6 subnet that has one.
std::optional<Address> anycast_address_of(const Prefix& subnet) noexcept;

/// Sets the bits of `special` if a source that begins with the 32 bits `first` may be in one of
/// those. It takes numbers, or vectors of them.
template <Family Version, class Word>
void mark_special_source(const Word& first, Word& special) noexcept {
    const auto mark = [&](const Prefix& prefix) {
        if (prefix.address.family == Version) {
            const auto& octets = prefix.address.octets;
            const int ignored = 16 - std::min<int>(prefix.length, 16);
            special |= Word(first >> (16 + ignored) == u32(octets[0] << 8 | octets[1]) >> ignored);
        }
    };
#pragma GCC unroll 8
    for (const SpecialPrefix& each : special_prefixes) {
        mark(each.prefix);
    }
    mark(ipv4_link_local);
}

/// Whether a packet's source is in none of them.
inline bool has_routable_source(Bytes frame, const Headers& headers) noexcept {
    const u32 first = view<Be32>(frame, headers.source());
    u32 special = 0;
    headers.family == Family::ipv4 ? mark_special_source<Family::ipv4>(first, special)
                                   : mark_special_source<Family::ipv6>(first, special);
    if (special == 0) [[likely]] {
        return true;
    }
    const Address address{octets_at(&frame[headers.source()], headers.family), headers.family};
    return !is_special(address) && !is_link_scoped(address);
}

/// The address by which the packet is routed.
inline Address next_destination_of(Bytes frame, const Headers& headers) noexcept {
    return {octets_at(&frame[headers.next_destination()], headers.family), headers.family};
}

inline size_t hop_limit_offset(const Headers& headers) noexcept {
    return headers.l3 + (headers.family == Family::ipv4 ? offsetof(Ipv4Header, hop_limit)
                                                        : offsetof(Ipv6Header, hop_limit));
}

/// Takes one from a hop limit that is not zero.
inline void decrement_ttl(MutableBytes frame, const Headers& headers) noexcept {
    --frame[hop_limit_offset(headers)];
    if (headers.family == Family::ipv4) {
        // RFC 1624, in the machine's byte order: the sum has fallen by 0x0100.
        Be16& checksum = edit<Ipv4Header>(frame, headers.l3).checksum;
        const u32 raised = std::bit_cast<u16>(checksum) + u32{network_order(u16{0x0100})};
        checksum = std::bit_cast<Be16>(static_cast<u16>(raised + ((raised + 1) >> 16)));
    }
}

/// Whether it is whole TCP or UDP, whose header begins with the two ports.
inline bool has_ports(const Headers& headers) noexcept {
    return headers.form == Form::whole && headers.l4 + 2 * sizeof(Be16) <= headers.end &&
           (headers.protocol == ip_protocol::udp || headers.protocol == ip_protocol::tcp);
}

/// The same for all packets of a flow. Fragments have no ports, so those of one datagram agree.
inline u32 flow_hash(Bytes frame, const Headers& headers, u32 seed) noexcept {
    std::array<u8, 2 * sizeof(Octets) + 2 * sizeof(Be16)> key{};
    put(put(key, frame.subspan(headers.source(), 2 * address_size(headers.family))),
        frame.subspan(headers.l4, has_ports(headers) ? 2 * sizeof(Be16) : 0));
    // The seed keeps routers in a row from all choosing alike. A CRC alone is too linear for that.
    return static_cast<u32>(u64{kernels().crc32c(key) ^ seed} * 0x9e3779b97f4a7c15 >> 32);
}

/// RFC 8200 §4.2: the offset in a Hop-by-Hop header of the first option that is unknown here, and
/// that must not be skipped. 0 if there is none.
inline size_t unskippable_option(Bytes header) noexcept {
    size_t first = 0;
    each_ipv6_option(header,
                     [&](size_t at) { first = first == 0 && header[at] >> 6 != 0 ? at : first; });
    return first;
}

/// Lowers the MSS option of a TCP SYN to what fits `mtu`. Returns whether it did.
bool clamp_mss(MutableBytes frame, const Headers& headers, size_t mtu) noexcept;

/// Why a router gives a packet up.
enum class ForwardingError : u8 {
    no_route,
    no_host,
    beyond_scope,
    no_port,
    hop_limit,
    too_big,
    unknown_option,
    no_protocol,
    prohibited,
    unreachable,  ///< By a route that says so.
};

/// `detail` is the MTU for `too_big`, and an offset for `unknown_option` and `no_protocol`.
IcmpHeader icmp_error_for(ForwardingError problem, Family family, size_t detail) noexcept;

/// RFC 1812 §4.3.2.7, RFC 4443 §2.4: whether an error may be sent about an Ethernet frame's packet.
bool may_report(Bytes frame, const Headers& headers) noexcept;

}  // namespace surplus

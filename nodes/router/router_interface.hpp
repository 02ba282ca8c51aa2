#pragma once

#include <string>
#include <vector>

#include "nodes/router/neighbor_table.hpp"
#include "pipeline/packet.hpp"
#include "protocol/ip/builder.hpp"
#include "protocol/ip/prefix.hpp"

namespace surplus {

/// As the MTU of an interface or a route that has none but its port's.
inline constexpr u16 no_mtu_limit = UINT16_MAX;

/// Where a route, an address or a static neighbour comes from. The first has precedence.
enum class RouteOrigin : u8 { connected, command, configuration, kernel };

struct InterfaceAddress {
    Prefix prefix;  ///< The address, and the length of its subnet.
    RouteOrigin origin = RouteOrigin::configuration;
    /// What it makes connected. Linux can give it a peer instead of a subnet, or nothing.
    std::optional<Prefix> subnet = prefix.network();
    /// That of VRRP's macvlan, if the address is there.
    std::optional<Mac> virtual_mac{};

    const Address& address() const noexcept { return prefix.address; }
    bool operator==(const InterfaceAddress&) const = default;
};

/// A port, or one VLAN of it, with the router's addresses there.
struct RouterInterface {
    std::string name;
    PortId port{};
    u16 vlan = 0;        ///< 0 for untagged.
    std::string twin{};  ///< The name of its tap, if Linux has one.
    std::vector<InterfaceAddress> addresses{};
    // These are known once the port has started.
    Mac mac{};
    u16 mtu = no_mtu_limit;
    u16 ipv6_mtu = no_mtu_limit;  ///< Linux can have a lower one for IPv6.
    /// False while its twin is down, or it has neither a twin nor an address.
    bool is_enabled = true;
    /// Its twin belongs to a VRF, a bridge or a bond, so all its frames are Linux's.
    bool is_enslaved = false;
    bool is_ipv6_off = false;  ///< On its twin.

    bool has_twin() const noexcept { return !twin.empty(); }
    bool has(Family family) const noexcept;
    bool owns(const Address& address) const noexcept;
    /// Whether the router itself answers for `address` as a subnet's anycast address. With a twin,
    /// Linux does.
    bool has_anycast(const Address& address) const noexcept;
    u16 mtu_of(Family family) const noexcept {
        return family == Family::ipv6 ? std::min(mtu, ipv6_mtu) : mtu;
    }
    bool has_virtual_mac(const Mac& wanted) const noexcept;
    /// Whether a packet is for the twin though it is to none of the router's addresses: the link's
    /// multicast and broadcast, and DHCP's offer of an address.
    bool twin_hears(Bytes frame, const Headers& headers) const noexcept;
    /// Its first link-local IPv6 address, or the one that its MAC address would give it.
    Address link_local() const noexcept;
    /// The address whose subnet holds `other`; a virtual one only if no other does.
    const InterfaceAddress* facing(const Address& other) const noexcept;

    /// Throws `UsageError` unless a link of `port_mtu` can carry its IP versions.
    void check_mtu(size_t port_mtu) const;

    size_t link_header_size() const noexcept { return surplus::link_header_size(tag()); }

    void write_source_and_type(MutableBytes frame, u16 type) const noexcept {
        surplus::write_source_and_type(frame, mac, tag(), type);
    }

    std::optional<u16> tag() const noexcept {
        return vlan != 0 ? std::optional{vlan} : std::nullopt;
    }

    bool operator==(const RouterInterface&) const = default;
};

/// An interface keeps its id for as long as the router runs.
struct RouterInterfaces : IdVector<InterfaceId, RouterInterface> {
    /// Those of Linux's `lo` and dummy interfaces, which belong to no link.
    std::vector<Address> loopback{};
    /// All that Linux takes for itself: also those of its other interfaces, and anycast addresses.
    std::vector<Address> linux_local{};

    std::optional<InterfaceId> find(std::string_view name) const noexcept;

    /// Whether a packet that arrives on `ingress` for `address` is the router's. A link-local
    /// address is that only on its own interface.
    bool is_ours(InterfaceId ingress, const Address& address) const noexcept;
    /// Whether Linux has the address too, and a twin there by which to get the packet.
    bool is_for_linux(InterfaceId ingress, const Address& address) const noexcept;

    /// The address from which to send to `other`, who was heard on `ingress`. It is link-local only
    /// if `other` is, or if the router has no other kind.
    std::optional<Address> source_for(InterfaceId ingress, const Address& other) const noexcept;
    /// The address from which to answer a packet for the router: its destination, unless that is an
    /// anycast address (RFC 4443 §2.2).
    Address answering(InterfaceId ingress, const Flow& request) const noexcept;

    bool operator==(const RouterInterfaces&) const = default;
};

}  // namespace surplus

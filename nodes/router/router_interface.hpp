#pragma once

#include <string>
#include <vector>

#include "nodes/router/neighbor_table.hpp"
#include "os/error.hpp"
#include "pipeline/packet.hpp"
#include "protocol/ip/builder.hpp"
#include "protocol/ip/min_pmtu.hpp"
#include "protocol/ip/prefix.hpp"

namespace surplus {

/// A port, or one VLAN of it, with the router's addresses there.
struct RouterInterface {
    std::string name;
    PortId port{};
    u16 vlan = 0;  ///< 0 for untagged.
    std::vector<Prefix> addresses{};
    Mac mac{};  ///< Known once the port has started.

    bool owns(const Address& address) const noexcept {
        return std::ranges::find(addresses, address, &Prefix::address) != addresses.end();
    }

    /// The address whose subnet holds `other`.
    const Prefix* facing(const Address& other) const noexcept {
        const auto found =
            std::ranges::find_if(addresses, [&](const Prefix& own) { return own.contains(other); });
        return found != addresses.end() ? &*found : nullptr;
    }

    /// The address from which to speak to `other`.
    const Prefix* source_for(const Address& other) const noexcept {
        const auto first = std::ranges::find(addresses, other.family,
                                             [](const Prefix& own) { return own.address.family; });
        const Prefix* best = facing(other);
        return best != nullptr ? best : first != addresses.end() ? &*first : nullptr;
    }

    /// Throws `UsageError` unless a link of `mtu` can carry its IP versions.
    void check_mtu(size_t mtu) const {
        if (has_ipv6() && mtu < ipv6_minimum_mtu) {
            throw UsageError{name + " has an IPv6 address, so its MTU must be at least 1280"};
        }
    }

    bool has_ipv6() const noexcept { return source_for({.family = Family::ipv6}) != nullptr; }

    size_t link_header_size() const noexcept { return surplus::link_header_size(tag()); }

    void write_source_and_type(MutableBytes frame, u16 type) const noexcept {
        surplus::write_source_and_type(frame, mac, tag(), type);
    }

    std::optional<u16> tag() const noexcept {
        return vlan != 0 ? std::optional{vlan} : std::nullopt;
    }
};

using RouterInterfaces = IdVector<InterfaceId, RouterInterface>;

}  // namespace surplus

#include "nodes/router/router_interface.hpp"

#include "os/error.hpp"
#include "protocol/ip/dhcp.hpp"
#include "protocol/ip/forwarding.hpp"
#include "protocol/ip/neighbor_discovery.hpp"

namespace surplus {

bool RouterInterface::has(Family family) const noexcept {
    return std::ranges::any_of(
        addresses, [&](const InterfaceAddress& own) { return own.address().family == family; });
}

bool RouterInterface::owns(const Address& address) const noexcept {
    return std::ranges::find(addresses, address, &InterfaceAddress::address) != addresses.end();
}

bool RouterInterface::has_anycast(const Address& address) const noexcept {
    return !has_twin() && std::ranges::any_of(addresses, [&](const InterfaceAddress& own) {
        return anycast_address_of(own.prefix) == address;
    });
}

bool RouterInterface::has_virtual_mac(const Mac& wanted) const noexcept {
    return std::ranges::any_of(
        addresses, [&](const InterfaceAddress& own) { return own.virtual_mac == wanted; });
}

bool RouterInterface::twin_hears(Bytes frame, const Headers& headers) const noexcept {
    if (!has_twin()) {
        return false;
    }
    const Address to = next_destination_of(frame, headers);
    const auto broadcasts = [&](const InterfaceAddress& own) {
        return broadcast_address_of(own.prefix) == to;
    };
    const std::optional<Mac> client = dhcp_client_of(frame, headers);
    return is_link_multicast(to) || std::ranges::any_of(addresses, broadcasts) ||
           (client && (client == mac || has_virtual_mac(*client)));
}

Address RouterInterface::link_local() const noexcept {
    const auto found = std::ranges::find_if(addresses, [](const InterfaceAddress& own) {
        return is_link_local(own.address()) && !own.virtual_mac;
    });
    return found != addresses.end() ? found->address() : link_local_address(mac);
}

const InterfaceAddress* RouterInterface::facing(const Address& other) const noexcept {
    const InterfaceAddress* best = nullptr;
    for (const InterfaceAddress& own : addresses) {
        if (own.subnet.value_or(own.prefix).contains(other) &&
            (best == nullptr || best->virtual_mac)) {
            best = &own;
        }
    }
    return best;
}

void RouterInterface::check_mtu(size_t port_mtu) const {
    if (has(Family::ipv6) && port_mtu < ipv6_minimum_mtu) {
        throw UsageError{name + " has an IPv6 address, so its MTU must be at least 1280"};
    }
}

std::optional<InterfaceId> RouterInterfaces::find(std::string_view name) const noexcept {
    const auto found = std::ranges::find(*this, name, &RouterInterface::name);
    return found != end() ? std::optional{static_cast<InterfaceId>(found - begin())} : std::nullopt;
}

bool RouterInterfaces::is_ours(InterfaceId ingress, const Address& address) const noexcept {
    const auto owns = [&](const RouterInterface& each) {
        return each.owns(address) || each.has_anycast(address);
    };
    return owns((*this)[ingress]) || std::ranges::count(loopback, address) != 0 ||
           (!is_link_scoped(address) && std::ranges::any_of(*this, owns));
}

bool RouterInterfaces::is_for_linux(InterfaceId ingress, const Address& address) const noexcept {
    const auto owns = [&](const RouterInterface& each) {
        return each.has_twin() && each.owns(address);
    };
    return (*this)[ingress].has_twin() &&
           (std::ranges::count(loopback, address) != 0 || std::ranges::any_of(*this, owns));
}

// RFC 4443 §2.2, and RFC 6724 §5: the scope counts for more than the interface.
std::optional<Address> RouterInterfaces::source_for(InterfaceId ingress,
                                                    const Address& other) const noexcept {
    const RouterInterface& link = (*this)[ingress];
    if (const InterfaceAddress* own = link.facing(other)) {
        return own->address();
    }
    std::optional<Address> best;
    const auto consider = [&](const Address& own, bool may_be_link_local = false) {
        if (!best && own.family == other.family && (may_be_link_local || !is_link_scoped(own))) {
            best = own;
        }
    };
    const auto consider_those_of = [&](const RouterInterface& each, bool is_last_resort) {
        for (const InterfaceAddress& own : each.addresses) {
            if (is_last_resort || !own.virtual_mac) {
                consider(own.address(), is_last_resort);
            }
        }
    };
    consider_those_of(link, false);
    std::ranges::for_each(loopback, consider);
    for (size_t index = 0; !best && index < size(); ++index) {
        consider_those_of(at(index), false);
    }
    consider_those_of(link, true);
    consider(ipv4_dummy_address);
    return best;
}

Address RouterInterfaces::answering(InterfaceId ingress, const Flow& request) const noexcept {
    const Address to = request.destination_address();
    const auto is_anycast = [&](const RouterInterface& each) {
        return each.has_anycast(to) && !each.owns(to);
    };
    return to.family == Family::ipv6 && std::ranges::any_of(*this, is_anycast)
               ? source_for(ingress, request.source_address()).value_or(to)
               : to;
}

}  // namespace surplus

#pragma once

#include <netinet/in.h>

#include "os/socket.hpp"
#include "protocol/ip/address.hpp"

namespace surplus {

/// An address and a port, as the system's calls take them.
union SocketAddress {
    sockaddr_in6 ipv6{};
    sockaddr_in ipv4;
    sockaddr any;

    SocketAddress() = default;

    /// `from` is of either IP version.
    explicit SocketAddress(const sockaddr& from) noexcept {
        std::memcpy(&ipv6, &from, from.sa_family == AF_INET ? sizeof ipv4 : sizeof ipv6);
    }

    SocketAddress(const Address& host, u16 port, u32 scope = 0) noexcept {
        if (host.family == Family::ipv4) {
            ipv4 = {AF_INET, network_order(port), load<in_addr>(host.octets.data()), {}};
        } else {
            ipv6 = {AF_INET6, network_order(port), 0, load<in6_addr>(host.octets.data()), scope};
        }
    }

    /// A socket's own.
    static SocketAddress of(const Fd& fd) {
        SocketAddress own;
        socklen_t size = sizeof own;
        check(getsockname(fd.get(), &own.any, &size), "cannot read a socket's address");
        return own;
    }

    /// A connected socket's far end, unless that is gone.
    static std::optional<SocketAddress> peer_of(const Fd& fd) noexcept {
        SocketAddress peer;
        socklen_t size = sizeof peer;
        return getpeername(fd.get(), &peer.any, &size) == 0 ? std::optional{peer} : std::nullopt;
    }

    Address address() const noexcept {
        return any.sa_family == AF_INET
                   ? Address{octets_at(reinterpret_cast<const u8*>(&ipv4.sin_addr), Family::ipv4)}
                   : Address{load<Octets>(ipv6.sin6_addr.s6_addr), Family::ipv6};
    }

    u16 port() const noexcept { return network_order(ipv4.sin_port); }  // in the same place in both
};

}  // namespace surplus

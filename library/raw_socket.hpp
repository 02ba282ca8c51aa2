#pragma once

#include <system_error>
#include <vector>

#include "library/host_route.hpp"
#include "os/handle.hpp"
#include "protocol/ip/headers.hpp"

namespace surplus {

/// Keeps a UDP port from other programs, and the kernel from answering "port unreachable" for it.
class PortReservation {
public:
    /// With port 0, the kernel picks one.
    explicit PortReservation(const Peer& local);

    u16 port() const noexcept { return port_; }

private:
    Fd fd_;
    u16 port_;
};

/// Sends and receives whole IP packets of one protocol, whatever the IP version. Nothing that it
/// sends is fragmented, or held to a path MTU that the kernel has cached (RFC 8899 §4.5).
class RawSocket {
public:
    struct Received {
        MutableBytes packet;  ///< Lasts until the next is received.
        Headers headers;
        u32 scope;
    };

    /// Throws, with the remedy, if the process lacks CAP_NET_RAW.
    RawSocket(Family family, u8 protocol);

    /// From now on, receives only UDP to this port.
    void listen_only_to(u16 port);
    int fd() const noexcept { return fd_.get(); }

    std::error_code send(Bytes packet, const Peer& to) const noexcept;
    /// Does not block. Of IPv6's extension headers, only the MinPMTU option is kept.
    std::optional<Received> receive() noexcept;

private:
    Family family_;
    u8 protocol_;
    Fd fd_;
    std::vector<u8> buffer_;
};

}  // namespace surplus

// The ways to get an answer from the far end of a path.
#pragma once

#include <memory>

#include <surplus/socket.hpp>

#include "library/raw_socket.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus {

class ProbeMethod : Pinned {
public:
    struct Answer {
        u32 token;
        dplpmtud::Hints hints{};
    };

    /// How a probe comes to have a surplus area.
    enum class Surplus : u8 { always, on_request, impossible };

    virtual ~ProbeMethod() = default;

    virtual u8 protocol() const = 0;
    virtual Surplus surplus() const = 0;
    /// The smallest IP packet that draws an answer.
    virtual u16 smallest_probe() const { return 0; }
    /// What to tell the user when nothing answers.
    virtual std::string_view needs() const = 0;

    virtual std::error_code send(const dplpmtud::Probe& probe, bool with_surplus) = 0;
    virtual int fd() const = 0;
    /// Reads one packet, which may be no answer.
    virtual std::optional<Answer> receive() = 0;
    /// Whether the IP payload that an ICMP error quotes is one of this method's.
    virtual bool is_ours(Bytes quoted) const = 0;
    /// The token in such a one. Linux cuts it, with the surplus area, from a datagram that finds a
    /// port closed.
    virtual std::optional<u32> token_in(Bytes quoted) const = 0;
};

/// REQ and RES, answered by `surplus respond`, an endpoint appliance or a program on the library.
std::unique_ptr<ProbeMethod> probe_by_options(const Peer& peer, const HostRoute& route);
/// A packet of an unknown QUIC version, answered by any QUIC server.
std::unique_ptr<ProbeMethod> probe_by_quic(const Peer& peer, const HostRoute& route);
/// Echo requests.
std::unique_ptr<ProbeMethod> probe_by_icmp(const Peer& peer, const HostRoute& route);

}  // namespace surplus

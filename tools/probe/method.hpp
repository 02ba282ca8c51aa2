// The ways to get an answer from the far end of a path.
#pragma once

#include <memory>

#include <surplus/socket.hpp>

#include "library/raw_socket.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus {

/// It makes the probes and reads the answers. Its caller sends the probes.
class ProbeMethod : Pinned {
public:
    struct Answer {
        u32 token;
        dplpmtud::Hints hints{};
    };

    /// How a probe comes to have a surplus area.
    enum class Surplus : u8 { always, on_request, impossible };

    struct Traits {
        std::string_view name;         ///< For JSON.
        std::string_view description;  ///< "echo requests"
        std::string_view needs;        ///< What to tell the user when nothing answers.
        u8 protocol = ip_protocol::udp;
        Surplus surplus = Surplus::on_request;
        u16 smallest_probe = 0;  ///< The smallest IP packet that draws an answer.
        u8 size_step = 1;
    };

    using IpPacket = std::vector<u8>;

    ProbeMethod(const Traits& own, const Peer& far_end, HostRoute way)
        : traits(own), peer(far_end), route(std::move(way)), socket_(family(), own.protocol) {}
    virtual ~ProbeMethod() = default;

    /// For a protocol with a handshake: sends or repeats its current step. The answers come
    /// through `receive`.
    virtual void connect() {}
    virtual bool is_connected() const { return true; }
    /// The same for closing the connection.
    virtual void disconnect() {}
    virtual bool is_disconnected() const { return true; }

    /// `with_surplus` adds `surplus_size` bytes to the probe's size.
    virtual IpPacket make_probe(const dplpmtud::Probe& probe, bool with_surplus) = 0;
    std::error_code send(Bytes packet) const noexcept { return socket_.send(packet, peer); }

    virtual int fd() const { return socket_.fd(); }
    /// Reads one packet, which may answer no probe. Throws if the peer refuses to go on.
    virtual std::vector<Answer> receive() = 0;

    /// Whether the IP payload that an ICMP error quotes is one of this method's.
    virtual bool is_ours(Bytes quoted) const = 0;
    /// Whether the quote has a secret that proves it ours, even if it is too short for the token.
    virtual bool is_authentic(Bytes /*quoted*/) const { return false; }
    /// The quoted probe's token. Linux's Port Unreachable lacks one that was in the surplus area.
    virtual std::optional<u32> token_in(Bytes quoted) const = 0;

    Family family() const { return peer.address.family; }

    static constexpr size_t surplus_size = 6;

    const Traits traits;
    const Peer peer;
    const HostRoute route;

protected:
    /// For a packet that is sent again if no answer comes, or that needs none.
    void send_unchecked(Bytes packet) const noexcept { std::ignore = send(packet); }
    IpFields ip_fields_for(const dplpmtud::Probe& probe) const;
    RawSocket& raw_socket() noexcept { return socket_; }

private:
    RawSocket socket_;
};

/// For the methods whose packets are UDP datagrams.
class UdpProbeMethod : public ProbeMethod {
public:
    UdpProbeMethod(const Traits& own, const Peer& far_end, const HostRoute& way);

    int fd() const override { return socket_.fd(); }
    bool is_ours(Bytes quoted) const override;

protected:
    IpFields udp_fields_for(const dplpmtud::Probe& probe) const;
    /// The user data that makes a probe its size.
    size_t data_size_of(const dplpmtud::Probe& probe) const;
    IpPacket wrap(const dplpmtud::Probe& probe, Bytes data, bool with_surplus) const;
    /// Reads one datagram, and returns it if it is from the peer.
    std::optional<Message> receive_message();

private:
    Socket socket_;
};

using MakeProbeMethod = std::unique_ptr<ProbeMethod>(const Peer& peer, const HostRoute& route);

/// REQ and RES, answered by `surplus respond`, an endpoint appliance or a program on the library.
MakeProbeMethod probe_by_options;
/// Echo requests.
MakeProbeMethod probe_by_icmp;
/// A packet of an unknown QUIC version, which draws Version Negotiation.
MakeProbeMethod probe_by_quic_version;
/// QUIC Initial packets with PING and PADDING frames, which draw ACKs (RFC 8899 §6.3).
MakeProbeMethod probe_by_quic_initial;
/// HEARTBEAT and PAD chunks (RFC 8899 §6.2), over UDP (RFC 6951) and over IP.
MakeProbeMethod probe_by_sctp_over_udp;
MakeProbeMethod probe_by_sctp;

}  // namespace surplus

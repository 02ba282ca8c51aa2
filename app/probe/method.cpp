#include "app/probe/method.hpp"

namespace surplus {
namespace {

using dplpmtud::Probe;

IpFields ip_fields_for(const Probe& probe, const Peer& peer, const HostRoute& route) {
    IpFields ip_fields{{route.source.octets, peer.address.octets, 0, 0, peer.address.family}};
    return asking(ip_fields, probe, route.link_mtu);
}

class OverUdp : public ProbeMethod {
public:
    OverUdp(const Peer& peer, const HostRoute& route)
        : peer_(peer), route_(route), socket_({.local = {route.source, 0, peer.scope}}) {}

    u8 protocol() const override { return ip_protocol::udp; }
    int fd() const override { return socket_.fd(); }

    std::optional<Answer> receive() override {
        if (const std::optional<Message> message = socket_.receive()) {
            if (const std::optional<u32> token =
                    message->from == peer_ ? token_of(*message) : std::nullopt) {
                return Answer{*token,
                              hints_of(peer_.address.family, message->options, message->min_pmtu)};
            }
        }
        return std::nullopt;
    }

    bool is_ours(Bytes quoted) const override {
        return quoted.size() >= sizeof(UdpHeader) &&
               view<UdpHeader>(quoted).source_port == socket_.port() &&
               view<UdpHeader>(quoted).destination_port == peer_.port;
    }

protected:
    virtual std::optional<u32> token_of(const Message& message) const = 0;

    size_t headers_size(const Probe& probe) const {
        return ip_fields_for(probe, peer_, route_).header_size() + sizeof(UdpHeader);
    }
    Family family() const { return peer_.address.family; }

    std::error_code send_padded(const Probe& probe, Bytes data, const Options& options) {
        return socket_.send(peer_, data,
                            {.options = options,
                             .min_pmtu = ip_fields_for(probe, peer_, route_).min_pmtu,
                             .min_length = probe.size,
                             .fragment = SendOptions::Fragment::forbidden});
    }

private:
    Peer peer_;
    HostRoute route_;
    Socket socket_;
};

class ByOptions final : public OverUdp {
public:
    using OverUdp::OverUdp;

    Surplus surplus() const override { return Surplus::always; }
    std::string_view needs() const override {
        return "it needs `surplus respond` or an endpoint appliance there, and a path that passes "
               "surplus areas; "
               "--via quic and --via icmp need neither";
    }
    std::error_code send(const Probe& probe, bool /*with_surplus*/) override {
        return send_padded(probe, {}, {.req = probe.token});
    }

private:
    std::optional<u32> token_of(const Message& message) const override {
        return message.options.res;
    }
    std::optional<u32> token_in(Bytes quoted) const override { return quoted_probe_token(quoted); }
};

class ByQuic final : public OverUdp {
public:
    using OverUdp::OverUdp;

    Surplus surplus() const override { return Surplus::on_request; }
    u16 smallest_probe() const override {
        return static_cast<u16>(mds_overhead(family()) + smallest_answered);
    }
    std::string_view needs() const override {
        return "it needs a QUIC server there, and a path that carries 1,200 bytes of data";
    }

    std::error_code send(const Probe& probe, bool with_surplus) override {
        std::vector<u8> data(probe.size - headers_size(probe));
        edit<LongHeader>(data) = {.version = unknown_version,
                                  .destination = {.token = probe.token},
                                  .source = {.token = probe.token}};
        return send_padded(probe, data, with_surplus ? Options{.mds = 0} : Options{});
    }

private:
    static constexpr size_t smallest_answered = 1200;  // RFC 9000 §5.2.2
    static constexpr u32 unknown_version =
        0x1a2a3a4a;  // §15 reserves it to draw Version Negotiation

    struct ConnectionId {
        u8 length = 8;
        Be32 token;
        Be32 filler = 0;
    };

    /// RFC 8999 §5.1
    struct LongHeader {
        u8 flags = 0xc0;
        Be32 version;
        ConnectionId destination;
        ConnectionId source;
    };

    static std::optional<u32> token_under(u32 version, Bytes packet) {
        if (packet.size() < sizeof(LongHeader)) {
            return std::nullopt;
        }
        const auto& header = view<LongHeader>(packet);
        const bool matches = (header.flags & 0x80) != 0 && header.version == version &&
                             header.destination.length == ConnectionId{.token = 0}.length;
        return matches ? std::optional<u32>{header.destination.token} : std::nullopt;
    }

    std::optional<u32> token_of(const Message& message) const override {
        return token_under(0, message.data);
    }
    std::optional<u32> token_in(Bytes quoted) const override {
        return token_under(unknown_version, quoted.subspan(sizeof(UdpHeader)));
    }
};

/// The identifier and the sequence number together are the token.
class ByIcmp final : public ProbeMethod {
public:
    ByIcmp(const Peer& peer, const HostRoute& route)
        : peer_(peer), route_(route), socket_(family(), icmp_protocol(family())) {}

    u8 protocol() const override { return icmp_protocol(family()); }
    Surplus surplus() const override { return Surplus::impossible; }
    std::string_view needs() const override { return "it needs a host that answers echo requests"; }
    int fd() const override { return socket_.fd(); }

    std::error_code send(const Probe& probe, bool /*with_surplus*/) override {
        IpFields ip_fields = ip_fields_for(probe, peer_, route_);
        ip_fields.protocol = protocol();
        std::vector<u8> packet(probe.size);
        const Headers headers = write_ip_header(packet, 0, ip_fields);
        edit<IcmpHeader>(packet, headers.l4) = {echo_request_type(family()), 0, 0, probe.token};
        seal_icmp(packet, headers);
        return socket_.send(packet, peer_);
    }

    std::optional<Answer> receive() override {
        if (const auto received = socket_.receive()) {
            const auto& [packet, headers, scope] = *received;
            if (is_icmp(headers) && packet[headers.l4] == echo_reply_type(family()) &&
                addresses_of(packet, headers).source_address() == peer_.address) {
                return Answer{view<IcmpHeader>(packet, headers.l4).rest,
                              hints_of(family(), {}, min_pmtu_of(packet, headers))};
            }
        }
        return std::nullopt;
    }

    std::optional<u32> token_in(Bytes quoted) const override {
        return view<IcmpHeader>(quoted).rest;
    }

    bool is_ours(Bytes quoted) const override {
        return quoted.size() >= sizeof(IcmpHeader) && quoted[0] == echo_request_type(family());
    }

private:
    Family family() const { return peer_.address.family; }

    Peer peer_;
    HostRoute route_;
    RawSocket socket_;
};

}  // namespace

std::unique_ptr<ProbeMethod> probe_by_options(const Peer& peer, const HostRoute& route) {
    return std::make_unique<ByOptions>(peer, route);
}

std::unique_ptr<ProbeMethod> probe_by_quic(const Peer& peer, const HostRoute& route) {
    return std::make_unique<ByQuic>(peer, route);
}

std::unique_ptr<ProbeMethod> probe_by_icmp(const Peer& peer, const HostRoute& route) {
    return std::make_unique<ByIcmp>(peer, route);
}

}  // namespace surplus

#include "tools/probe/method.hpp"

#include "protocol/udp_options/option_writer.hpp"

namespace surplus {
namespace {

class ByOptions final : public UdpProbeMethod {
public:
    ByOptions(const Peer& far_end, const HostRoute& way)
        : UdpProbeMethod(
              {.name = "udp_options",
               .description = "the UDP options REQ and RES",
               .needs =
                   "it needs `surplus respond` there, or surplus with a rule that covers this "
                   "machine and port. The path must also pass surplus areas. --via quic, sctp and "
                   "icmp need none of this",
               .surplus = Surplus::always},
              far_end, way) {}

    IpPacket make_probe(const dplpmtud::Probe& probe, bool /*with_surplus*/) override {
        const ProbePacket made = ProbePacket::probe(udp_fields_for(probe), probe, route.link_mtu);
        IpPacket packet(made.size());
        made.write(packet, 0);
        return packet;
    }

    std::vector<Answer> receive() override {
        const std::optional<Message> message = receive_message();
        if (!message || !message->options.res) {
            return {};
        }
        return {{*message->options.res, hints_of(family(), message->options, message->min_pmtu)}};
    }

    std::optional<u32> token_in(Bytes quoted) const override { return quoted_probe_token(quoted); }
};

/// The identifier and the sequence number together are the token.
class ByIcmp final : public ProbeMethod {
public:
    ByIcmp(const Peer& far_end, const HostRoute& way)
        : ProbeMethod({.name = "icmp_echo",
                       .description = "echo requests",
                       .needs = "it needs a host that answers echo requests",
                       .protocol = icmp_protocol(far_end.address.family),
                       .surplus = Surplus::impossible},
                      far_end, way) {}

    IpPacket make_probe(const dplpmtud::Probe& probe, bool /*with_surplus*/) override {
        IpPacket packet(probe.size);
        const Headers headers = write_ip_header(packet, 0, ip_fields_for(probe));
        edit<IcmpHeader>(packet, headers.l4) = {echo_request_type(family()), 0, 0, probe.token};
        seal_icmp(packet, headers);
        return packet;
    }

    std::vector<Answer> receive() override {
        if (const auto received = raw_socket().receive()) {
            const auto& [packet, headers, scope] = *received;
            if (is_icmp(headers) && packet[headers.l4] == echo_reply_type(family()) &&
                addresses_of(packet, headers).source_address() == peer.address) {
                return {{view<IcmpHeader>(packet, headers.l4).rest,
                         hints_of(family(), {}, min_pmtu_of(packet, headers))}};
            }
        }
        return {};
    }

    std::optional<u32> token_in(Bytes quoted) const override {
        return view<IcmpHeader>(quoted).rest;
    }

    bool is_ours(Bytes quoted) const override {
        return quoted.size() >= sizeof(IcmpHeader) && quoted[0] == echo_request_type(family());
    }
};

}  // namespace

IpFields ProbeMethod::ip_fields_for(const dplpmtud::Probe& probe) const {
    return asking({{route.source.octets, peer.address.octets, 0, 0, family()}, traits.protocol},
                  probe, route.link_mtu);
}

UdpProbeMethod::UdpProbeMethod(const Traits& own, const Peer& far_end, const HostRoute& way)
    : ProbeMethod(own, far_end, way), socket_({.local = {route.source, 0, peer.scope}}) {
    raw_socket().listen_only_to(0);  // it only sends
}

bool UdpProbeMethod::is_ours(Bytes quoted) const {
    return quoted.size() >= sizeof(UdpHeader) &&
           view<UdpHeader>(quoted).source_port == socket_.port() &&
           view<UdpHeader>(quoted).destination_port == peer.port;
}

IpFields UdpProbeMethod::udp_fields_for(const dplpmtud::Probe& probe) const {
    IpFields ip_fields = ip_fields_for(probe);
    ip_fields.flow.set_ports(socket_.port(), peer.port, family());
    return ip_fields;
}

size_t UdpProbeMethod::data_size_of(const dplpmtud::Probe& probe) const {
    return probe.size - ip_fields_for(probe).header_size() - sizeof(UdpHeader);
}

ProbeMethod::IpPacket UdpProbeMethod::wrap(const dplpmtud::Probe& probe, Bytes data,
                                           bool with_surplus) const {
    const OptionList options{.options = {.mds = 0}};
    const size_t length = sizeof(UdpHeader) + data.size();
    std::vector<u8> udp(with_surplus ? size_with_options(length, options) : length);
    put(MutableBytes{udp}.subspan(sizeof(UdpHeader)), data);
    if (with_surplus) {
        write_surplus(udp, length, options);
    }
    const IpFields ip_fields = udp_fields_for(probe);
    IpPacket packet(ip_fields.header_size() + udp.size());
    write_udp_packet(packet, 0, ip_fields, udp, length);
    return packet;
}

std::optional<Message> UdpProbeMethod::receive_message() {
    std::optional<Message> message = socket_.receive();
    return message && message->from == peer ? message : std::nullopt;
}

std::unique_ptr<ProbeMethod> probe_by_options(const Peer& peer, const HostRoute& route) {
    return std::make_unique<ByOptions>(peer, route);
}

std::unique_ptr<ProbeMethod> probe_by_icmp(const Peer& peer, const HostRoute& route) {
    return std::make_unique<ByIcmp>(peer, route);
}

}  // namespace surplus

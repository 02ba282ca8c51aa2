// Hands packets to the control core, which writes them to their interface's twin. Each kind has a
// limit of its own, so that a flood of one keeps no other from Linux. The routing protocols have
// theirs for each port, since a flood can pass for one of them. All that Linux is to forward is one
// kind.
#include "nodes/router/nodes.hpp"
#include "protocol/ip/tcp.hpp"

namespace surplus::nodes {
namespace {

enum class PuntClass : u8 {
    igp,  ///< OSPF, IS-IS, EIGRP, RIP and Babel.
    vrrp,
    bfd,
    bgp,
    bgp_syn,
    dhcp,
    icmp,
    tcp_syn,
    tcp,
    other,
    transit,
};

constexpr size_t punt_classes = index_of(PuntClass::transit) + 1;

/// A burst of every class, on a few ports at once, fits the ring to the control core.
constexpr Rate rate_of(PuntClass kind) noexcept {
    switch (kind) {
    case PuntClass::bgp:
    case PuntClass::tcp: return Rate::per_second(20000, 512);
    case PuntClass::igp:
    case PuntClass::bfd:
    case PuntClass::other: return Rate::per_second(5000, 256);
    default: return Rate::per_second(2000, 128);
    }
}

PuntClass class_of_udp(u16 port) noexcept {
    switch (port) {
    case 520:
    case 521:
    case 6696: return PuntClass::igp;
    case 3784:
    case 3785:
    case 4784: return PuntClass::bfd;
    case 67:
    case 68:
    case 546:
    case 547: return PuntClass::dhcp;
    default: return PuntClass::other;
    }
}

PuntClass class_of_tcp(const TcpHeader& tcp) noexcept {
    constexpr u16 bgp_port = 179;
    const bool is_syn = (tcp.flags & TcpHeader::syn) != 0;
    if (tcp.source_port == bgp_port || tcp.destination_port == bgp_port) {
        return is_syn ? PuntClass::bgp_syn : PuntClass::bgp;
    }
    return is_syn ? PuntClass::tcp_syn : PuntClass::tcp;
}

PuntClass class_of(Bytes frame, const Headers& headers) noexcept {
    constexpr u8 eigrp = 88;
    constexpr u8 ospf = 89;
    constexpr u8 vrrp = 112;
    if (headers.form == Form::not_ip) {
        constexpr u8 osi_access_point = 0xfe;  // in the LLC header of IS-IS
        const bool is_isis = frame.size() > headers.l3 && frame[headers.l3] == osi_access_point &&
                             view<Be16>(frame, headers.l3 - sizeof(Be16)) <= ethernet_mtu;
        return is_isis ? PuntClass::igp : PuntClass::other;
    }
    if (headers.has_udp_header()) {
        return class_of_udp(view<UdpHeader>(frame, headers.l4).destination_port);
    }
    if (const Bytes tcp = tcp_header_of(frame, headers); !tcp.empty()) {
        return class_of_tcp(view<TcpHeader>(tcp));
    }
    return headers.protocol == ospf || headers.protocol == eigrp ? PuntClass::igp
           : headers.protocol == vrrp                            ? PuntClass::vrrp
           : headers.protocol == icmp_protocol(headers.family)   ? PuntClass::icmp
                                                                 : PuntClass::other;
}

PuntClass class_of(Packet& packet) noexcept {
    const Routing::Kind kind = routing_of(packet).kind;
    const PuntClass own = class_of(packet.frame(), packet.headers);
    // Most that comes from an enslaved interface is in transit. Its links' protocols are not.
    const bool is_transit =
        kind == Routing::Kind::transit ||
        (kind == Routing::Kind::enslaved && packet.headers.is_ip() && own >= PuntClass::tcp_syn);
    return is_transit ? PuntClass::transit : own;
}

class PuntLinux final : public Node {
public:
    PuntLinux(Context& worker, HandoffRings& rings, u64 transit_per_second)
        : Node(worker, {.name = "punt_linux",
                        .serves = need::linux_stack,
                        .outcomes = {{.keeps = Needs::none(), .resumes_at = "handoff"}}}),
          rings_(rings),
          transit_rate_(Rate::per_second(transit_per_second, 1024)) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            const PuntClass kind = class_of(packet);
            const bool is_for_each_port =
                kind <= PuntClass::bgp_syn && packet.ingress != no_port_id;
            TokenBucket& bucket = buckets_[is_for_each_port ? packet.ingress : PortId{}][kind];
            if (!bucket.take(kind == PuntClass::transit ? transit_rate_ : rate_of(kind),
                             context().arrival(packet))) {
                return context().drop(packet, counter::drop_rate_limited);
            }
            Packet* one = &packet;
            rings_.send(context(), rings_.control_core(), {&one, 1});
            return false;
        });
    }

private:
    HandoffRings& rings_;
    Rate transit_rate_;
    IdArray<PortId, IdArray<PuntClass, TokenBucket, punt_classes>, max_ports> buckets_{};
};

}  // namespace

NodePtr punt_linux(Context& context, HandoffRings& rings, u64 transit_per_second) {
    return std::make_unique<PuntLinux>(context, rings, transit_per_second);
}

}  // namespace surplus::nodes

#include "protocol/builder.hpp"

namespace surplus {

Headers write_ip_header(MutableBytes frame, size_t l3, const Envelope& envelope) noexcept {
    const Flow& flow = envelope.flow;
    const size_t size = frame.size() - l3;
    if (flow.family == Family::ipv4) {
        edit<Ipv4Header>(frame, l3) = {
            .version_length = 0x45,
            .traffic_class = envelope.traffic_class,
            .total_length = static_cast<u16>(size),
            .id = 0,
            .fragment = Ipv4Header::dont_fragment,
            .hop_limit = envelope.hop_limit,
            .protocol = envelope.protocol,
            .checksum = 0,
            .source = load<std::array<u8, 4>>(flow.source.data()),
            .destination = load<std::array<u8, 4>>(flow.destination.data()),
        };
        write_ipv4_checksum(frame, l3);
        return walk_ip(frame, l3);
    }
    edit<Ipv6Header>(frame, l3) = {
        .version_class_label = 6U << 28 | u32{envelope.traffic_class} << 20 | envelope.flow_label,
        .payload_length = static_cast<u16>(size - sizeof(Ipv6Header)),
        .next_header = envelope.min_pmtu ? ip_protocol::hop_by_hop : envelope.protocol,
        .hop_limit = envelope.hop_limit,
        .source = flow.source,
        .destination = flow.destination,
    };
    if (envelope.min_pmtu) {
        const std::array<u8, 2> header{envelope.protocol, 0};
        put(put(frame.subspan(l3 + sizeof(Ipv6Header)), header),
            bytes_of(MinPmtuOption{*envelope.min_pmtu}));
    }
    return walk_ip(frame, l3);
}

}  // namespace surplus

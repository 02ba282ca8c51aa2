#include "protocol/ip/builder.hpp"

namespace surplus {

Headers write_ip_header(MutableBytes frame, size_t l3, const IpFields& ip_fields) noexcept {
    const Flow& flow = ip_fields.flow;
    const size_t size = frame.size() - l3;
    if (flow.family == Family::ipv4) {
        edit<Ipv4Header>(frame, l3) = {
            .version_length = 0x45,
            .traffic_class = ip_fields.traffic_class,
            .total_length = static_cast<u16>(size),
            .id = 0,
            .fragment = Ipv4Header::dont_fragment,
            .hop_limit = ip_fields.hop_limit,
            .protocol = ip_fields.protocol,
            .checksum = 0,
            .source = load<std::array<u8, 4>>(flow.source.data()),
            .destination = load<std::array<u8, 4>>(flow.destination.data()),
        };
        write_ipv4_checksum(frame, l3);
        return walk_ip(frame, l3);
    }
    edit<Ipv6Header>(frame, l3) = {
        .version_class_label = 6U << 28 | u32{ip_fields.traffic_class} << 20 | ip_fields.flow_label,
        .payload_length = static_cast<u16>(size - sizeof(Ipv6Header)),
        .next_header = ip_fields.min_pmtu ? ip_protocol::hop_by_hop : ip_fields.protocol,
        .hop_limit = ip_fields.hop_limit,
        .source = flow.source,
        .destination = flow.destination,
    };
    if (ip_fields.min_pmtu) {
        const std::array<u8, 2> header{ip_fields.protocol, 0};
        put(put(frame.subspan(l3 + sizeof(Ipv6Header)), header),
            bytes_of(MinPmtuOption{*ip_fields.min_pmtu}));
    }
    return walk_ip(frame, l3);
}

}  // namespace surplus

#include "protocol/ip/mld.hpp"

#include "protocol/ip/builder.hpp"
#include "protocol/ip/icmp.hpp"

namespace surplus {
namespace {

/// A message of version 1, and the start of a query of version 2.
struct MldMessage {
    static constexpr u8 query = 130;
    static constexpr u8 report = 131;
    static constexpr size_t least_v2_query = 28;

    IcmpHeader icmp;
    Octets group;
};

struct MldV2Report {
    static constexpr u8 type = 143;
    /// CHANGE_TO_EXCLUDE_MODE with no sources, which both joins and answers a query.
    static constexpr u8 joins = 4;
    static constexpr Octets routers{0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x16};

    IcmpHeader icmp;  ///< Ends with the number of records.
    std::array<u8, 4> record;
    Octets group;
};

/// A Hop-by-Hop header with Router Alert for MLD, and PadN.
constexpr std::array<u8, 8> mld_router_alert{ip_protocol::icmpv6, 0, 5, 2, 0, 0, 1, 0};

}  // namespace

bool is_mld_query(Bytes frame, const Headers& headers) noexcept {
    return headers.family == Family::ipv6 && is_icmp(headers) &&
           frame[headers.l4] == MldMessage::query;
}

// RFC 3810 §6.2 and §8.1
std::optional<MldQuery> read_mld_query(Bytes frame, const Headers& headers) noexcept {
    if (!is_mld_query(frame, headers)) {
        return std::nullopt;
    }
    const Bytes message = headers.payload(frame);
    const auto& ip = view<Ipv6Header>(frame, headers.l3);
    const bool is_v1 = message.size() == sizeof(MldMessage);
    if ((!is_v1 && message.size() < MldMessage::least_v2_query) || ip.hop_limit != 1 ||
        !is_link_local({ip.source, Family::ipv6}) || !icmp_checksum_ok(frame, headers)) {
        return std::nullopt;
    }
    return MldQuery{is_v1 ? MldVersion::v1 : MldVersion::v2, view<MldMessage>(message).group};
}

size_t mld_report_size(MldVersion version) noexcept {
    return sizeof(Ipv6Header) + mld_router_alert.size() +
           (version == MldVersion::v1 ? sizeof(MldMessage) : sizeof(MldV2Report));
}

Mac write_mld_report(MutableBytes frame, size_t l3, MldVersion version, const Octets& source,
                     const Octets& group) noexcept {
    const Flow flow{source, version == MldVersion::v1 ? group : MldV2Report::routers, 0, 0,
                    Family::ipv6};
    write_ip_header(frame, l3, {flow, ip_protocol::hop_by_hop, 0, 1});
    const MutableBytes message = put(frame.subspan(l3 + sizeof(Ipv6Header)), mld_router_alert);
    if (version == MldVersion::v1) {
        edit<MldMessage>(message) = {{MldMessage::report, 0, 0, 0}, group};
    } else {
        edit<MldV2Report>(message) = {{MldV2Report::type, 0, 0, 1}, {MldV2Report::joins}, group};
    }
    seal_icmp(frame, walk_ip(frame, l3));
    return mac_of_group(flow.destination);
}

}  // namespace surplus

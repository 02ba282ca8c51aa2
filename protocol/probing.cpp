#include "protocol/probing.hpp"

#include "protocol/traffic_class.hpp"

namespace surplus {

Signal::Signal(const Envelope& envelope, const Options& options, size_t least_size) noexcept
    : envelope_(envelope),
      options_{.options = options},
      size_(std::max(least_size,
                     envelope.header_size() + size_with_options(sizeof(UdpHeader), options_))) {
    // Nobody would react to a congestion mark on it.
    envelope_.traffic_class &= static_cast<u8>(~ecn_congested);
}

Signal Signal::probe(const Envelope& flow, const dplpmtud::Probe& probe, u16 link_mtu) noexcept {
    return {asking(flow, probe, link_mtu), {.req = probe.token}, probe.size};
}

Signal Signal::answer(const Envelope& back, u32 token, std::optional<MinPmtu> asked,
                      u16 link_mtu) noexcept {
    Envelope envelope = back;
    envelope.min_pmtu = returned_min_pmtu(asked, link_mtu);
    const auto mds = static_cast<u16>(link_mtu - mds_overhead(back.flow.family));
    return {envelope, {.mds = mds, .mrds = own_mrds, .res = token}, 0};
}

Headers Signal::write(MutableBytes frame, size_t l3) const noexcept {
    const Headers headers = write_ip_header(frame, l3, envelope_);
    write_udp_header(frame, headers, envelope_.flow, sizeof(UdpHeader));
    write_surplus(headers.payload(frame), sizeof(UdpHeader), options_);
    return headers;
}

dplpmtud::Hints hints_of(Family family, const Options& answer,
                         std::optional<MinPmtu> min_pmtu) noexcept {
    return {answer.mds ? *answer.mds + mds_overhead(family) : 0,
            min_pmtu.value_or(MinPmtu{}).returned};
}

// The quote is cut, so its OCS cannot be verified. Our probes begin with their REQ.
std::optional<u32> quoted_probe_token(Bytes udp) noexcept {
    constexpr size_t req = sizeof(UdpHeader) + ocs_size;
    const bool is_probe = udp.size() >= req + option_header_size + sizeof(Be32) &&
                          view<UdpHeader>(udp).length == sizeof(UdpHeader) &&
                          static_cast<Kind>(udp[req]) == Kind::req;
    return is_probe ? std::optional<u32>{view<Be32>(udp, req + option_header_size)} : std::nullopt;
}

std::optional<Quote> read_quote(Bytes frame, const Headers& headers) noexcept {
    const std::optional<Headers> quoted = quoted_headers(frame, headers);
    const Bytes udp = quoted ? quoted_payload(frame, headers, *quoted) : Bytes{};
    if (udp.size() < sizeof(UdpHeader) || quoted->protocol != ip_protocol::udp ||
        !icmp_checksum_ok(frame, headers)) {
        return std::nullopt;
    }
    return Quote{flow_of(frame, *quoted),
                 too_big_mtu(headers.family, view<IcmpHeader>(frame, headers.l4)),
                 quoted_probe_token(udp),
                 view<UdpHeader>(udp).length == sizeof(UdpHeader) &&
                     quoted->l4 + sizeof(UdpHeader) < quoted->end};
}

}  // namespace surplus

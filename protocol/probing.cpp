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
    Envelope envelope = flow;
    if (probe.asks_path) {
        envelope.min_pmtu = {.minimum = link_mtu, .wants_return = true};  // RFC 9268 §6.2
    }
    return {envelope, {.req = probe.token}, probe.size};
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

std::optional<Quote> read_quote(Bytes frame, const Headers& headers) noexcept {
    const std::optional<Headers> quoted = quoted_headers(frame, headers);
    if (!quoted || quoted->protocol != ip_protocol::udp || quoted->form == Form::fragment ||
        quoted->l4 + sizeof(UdpHeader) > std::min(headers.end, quoted->end) ||
        !icmp_checksum_ok(frame, headers)) {
        return std::nullopt;
    }
    const Bytes udp = frame.first(std::min(headers.end, quoted->end)).subspan(quoted->l4);
    Quote quote{flow_of(frame, *quoted),
                too_big_mtu(headers.family, view<IcmpHeader>(frame, headers.l4))};
    quote.has_no_data = view<UdpHeader>(udp).length == sizeof(UdpHeader) &&
                        quoted->l4 + sizeof(UdpHeader) < quoted->end;
    // The quote is cut, so its OCS cannot be verified. Our probes begin with their REQ.
    constexpr size_t req = sizeof(UdpHeader) + ocs_size;
    if (quote.has_no_data && udp.size() >= req + option_header_size + sizeof(Be32) &&
        static_cast<Kind>(udp[req]) == Kind::req) {
        quote.token = view<Be32>(udp, req + option_header_size);
    }
    return quote;
}

}  // namespace surplus

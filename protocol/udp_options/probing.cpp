#include "protocol/udp_options/probing.hpp"

#include "protocol/ip/traffic_class.hpp"

namespace surplus {
namespace {

/// In an empty datagram.
constexpr size_t first_option = sizeof(UdpHeader) + ocs_size;

/// `udp` is as much of a packet's payload as an error quotes.
const format::Frag* quoted_frag(Bytes udp) noexcept {
    const bool is_there = udp.size() >= first_option + option_header_size + sizeof(format::Frag) &&
                          static_cast<Kind>(udp[first_option]) == Kind::frag;
    return is_there ? &view<format::Frag>(udp, first_option + option_header_size) : nullptr;
}

/// For a packet with options and no user data.
Quote::Of subject_of(Bytes frame, const Headers& quoted, Bytes udp) noexcept {
    if (const format::Frag* frag = quoted_frag(udp)) {
        return frag->offset <= sizeof(UdpHeader) ? Quote::Of::first_piece : Quote::Of::later_piece;
    }
    if (udp.size() <= first_option) {
        // RFC 792 asks only for the UDP header. Of our packets, signals alone have an ID of zero.
        return quoted.family == Family::ipv4 && view<Ipv4Header>(frame, quoted.l3).id != 0
                   ? Quote::Of::first_piece
                   : Quote::Of::signal;
    }
    switch (static_cast<Kind>(udp[first_option])) {
    case Kind::apc: return Quote::Of::datagram;
    case Kind::frag: return Quote::Of::first_piece;
    default: return Quote::Of::signal;
    }
}

}  // namespace

ProbePacket::ProbePacket(const IpFields& ip_fields, const Options& options,
                         size_t least_size) noexcept
    : ip_(ip_fields),
      options_{.options = options},
      size_(std::max(least_size,
                     ip_fields.header_size() + size_with_options(sizeof(UdpHeader), options_))) {
    // Nobody would react to a congestion mark on it.
    ip_.traffic_class &= static_cast<u8>(~ecn_congested);
}

ProbePacket ProbePacket::probe(const IpFields& flow, const dplpmtud::Probe& probe, u16 link_mtu,
                               std::optional<Mrds> mrds) noexcept {
    return {asking(flow, probe, link_mtu), {.mrds = mrds, .req = probe.token}, probe.size};
}

ProbePacket ProbePacket::answer(const IpFields& back, u32 token, std::optional<MinPmtu> asked,
                                u16 link_mtu, Mrds mrds) noexcept {
    IpFields ip_fields = back;
    ip_fields.min_pmtu = returned_min_pmtu(asked, link_mtu);
    const auto mds = static_cast<u16>(link_mtu - mds_overhead(back.flow.family));
    return {ip_fields, {.mds = mds, .mrds = mrds, .res = token}, 0};
}

Headers ProbePacket::write(MutableBytes frame, size_t l3) const noexcept {
    const Headers headers = write_ip_header(frame, l3, ip_);
    write_udp_header(frame, headers, ip_.flow, sizeof(UdpHeader));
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
    constexpr size_t token = first_option + option_header_size;
    const bool is_probe = udp.size() >= token + sizeof(Be32) &&
                          view<UdpHeader>(udp).length == sizeof(UdpHeader) &&
                          static_cast<Kind>(udp[first_option]) == Kind::req;
    return is_probe ? std::optional<u32>{view<Be32>(udp, token)} : std::nullopt;
}

std::optional<Quote> read_quote(Bytes frame, const Headers& headers) noexcept {
    const std::optional<Headers> quoted = quoted_headers(frame, headers);
    const Bytes udp = quoted ? quoted_payload(frame, headers, *quoted) : Bytes{};
    if (udp.size() < sizeof(UdpHeader) || quoted->protocol != ip_protocol::udp ||
        !icmp_checksum_ok(frame, headers)) {
        return std::nullopt;
    }
    const bool has_no_data = view<UdpHeader>(udp).length == sizeof(UdpHeader) &&
                             quoted->l4 + sizeof(UdpHeader) < quoted->end;
    return Quote{flow_of(frame, *quoted),
                 too_big_mtu(headers.family, view<IcmpHeader>(frame, headers.l4)),
                 quoted_probe_token(udp), has_no_data,
                 has_no_data ? subject_of(frame, *quoted, udp) : Quote::Of::datagram};
}

// The datagram's length is in its last piece, so the quote is of one that ends with this piece.
void quote_datagram_instead(MutableBytes frame, Headers& headers) noexcept {
    Headers quoted = *quoted_headers(frame, headers);
    size_t end = std::min(headers.end, quoted.end);
    // RFC 4884 §4: extensions may follow the quote. They are left out.
    const bool ipv4 = headers.family == Family::ipv4;
    const bool may_extend = ipv4 || frame[headers.l4] == 1 || frame[headers.l4] == 3;
    if (u8& words = frame[headers.l4 + (ipv4 ? 5U : 4U)]; may_extend && words != 0) {
        const size_t quote_size = std::exchange(words, 0) * (ipv4 ? size_t{4} : size_t{8});
        end = std::clamp(quoted.l3 + quote_size, quoted.l4 + sizeof(UdpHeader), end);
    }
    const MutableBytes udp = frame.first(end).subspan(quoted.l4);
    const format::Frag* frag = quoted_frag(udp);
    const size_t start = frag != nullptr
                             ? std::clamp<size_t>(frag->start, sizeof(UdpHeader), udp.size())
                             : udp.size();
    const size_t options = start - sizeof(UdpHeader);
    std::ranges::copy(udp.subspan(start), udp.begin() + sizeof(UdpHeader));
    move_ip_end(frame, quoted, quoted.end - options);
    edit<UdpHeader>(udp).length = static_cast<u16>(quoted.end - quoted.l4);
    move_ip_end(frame, headers, end - options);
    seal_icmp(frame, headers);
}

}  // namespace surplus

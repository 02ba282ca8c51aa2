#include "protocol/ip/icmp.hpp"

#include "protocol/ip/builder.hpp"
#include "protocol/ip/traffic_class.hpp"

namespace surplus {
namespace {

u32 icmp_sum(Bytes frame, const Headers& headers) noexcept {
    const Bytes message = headers.payload(frame);
    return sum(message) +
           (headers.family == Family::ipv6 ? pseudo_header_sum(frame, headers, message.size()) : 0);
}

}  // namespace

bool icmp_checksum_ok(Bytes frame, const Headers& headers) noexcept {
    return ip_checksum_ok(frame, headers) && sums_to_ones(icmp_sum(frame, headers));
}

void seal_icmp(MutableBytes frame, const Headers& headers) noexcept {
    Be16& checksum = edit<IcmpHeader>(frame, headers.l4).checksum;
    checksum = 0;
    checksum = complement(icmp_sum(frame, headers));
}

IcmpHeader too_big(Family family, size_t mtu) noexcept {
    const auto size = static_cast<u32>(mtu);
    return family == Family::ipv4 ? IcmpHeader{3, 4, 0, size} : IcmpHeader{2, 0, 0, size};
}

std::optional<size_t> too_big_mtu(Family family, const IcmpHeader& header) noexcept {
    const IcmpHeader model = too_big(family, 0);
    if (header.type != model.type || (family == Family::ipv4 && header.code != model.code)) {
        return std::nullopt;
    }
    return family == Family::ipv4 ? header.rest & 0xffff : u32{header.rest};
}

// RFC 1812 §5.2.7.1 and RFC 4443 §3.1 list the codes.
Refusal refusal_of(Bytes frame, const Headers& headers, const Headers& quoted) noexcept {
    const auto& error = view<IcmpHeader>(frame, headers.l4);
    const bool is_ipv4 = headers.family == Family::ipv4;
    if (error.type != (is_ipv4 ? 3 : 1)) {
        return Refusal::unreachable;
    }
    if (error.code == (is_ipv4 ? 3 : 4)) {
        return addresses_of(frame, headers).source == addresses_of(frame, quoted).destination
                   ? Refusal::port_closed
                   : Refusal::prohibited;
    }
    const auto prohibitions = is_ipv4 ? std::array{9, 10, 13} : std::array{1, 5, 6};
    return std::ranges::count(prohibitions, error.code) != 0 ? Refusal::prohibited
                                                             : Refusal::unreachable;
}

size_t icmp_error_size(const Headers& cause) noexcept {
    // RFC 1812 §4.3.2.3, RFC 4443 §2.4
    const size_t limit = cause.family == Family::ipv4 ? 576 : ipv6_minimum_mtu;
    return std::min(fixed_header_size(cause.family) + sizeof(IcmpHeader) + cause.ip_size(), limit);
}

Headers write_icmp_error(MutableBytes frame, size_t l3, const Octets& source,
                         const IcmpHeader& error, Bytes cause,
                         const Headers& cause_headers) noexcept {
    const Family family = cause_headers.family;
    const Flow back{source, addresses_of(cause, cause_headers).source, 0, 0, family};
    // RFC 1812 §4.3.2.5: the precedence Internetwork Control, and the cause's TOS bits.
    const auto traffic_class = static_cast<u8>(
        family == Family::ipv4 ? 0xc0 | (traffic_class_of(cause, cause_headers) & 0x1c) : 0);
    const Headers headers =
        write_ip_header(frame, l3, {back, icmp_protocol(family), traffic_class});
    const MutableBytes quote = put(headers.payload(frame), bytes_of(error));
    put(quote, cause.subspan(cause_headers.l3, quote.size()));
    seal_icmp(frame, headers);
    return headers;
}

}  // namespace surplus

#include "protocol/ip/forwarding.hpp"

#include "protocol/ip/tcp.hpp"
#include "protocol/reassembly/ip_reassembly.hpp"

namespace surplus {

bool is_special(const Address& address) noexcept {
    return std::ranges::any_of(
        special_prefixes, [&](const SpecialPrefix& each) { return each.prefix.contains(address); });
}

std::optional<Prefix> special_prefix_around(const Prefix& prefix) noexcept {
    for (const auto& [special, is_local] : special_prefixes) {
        if (prefix.length >= special.length && special.contains(prefix.address)) {
            return special;
        }
    }
    return std::nullopt;
}

std::optional<Address> broadcast_address_of(const Prefix& subnet) noexcept {
    if (subnet.address.family != Family::ipv4 || subnet.length >= 31) {  // RFC 3021
        return std::nullopt;
    }
    Address broadcast = subnet.address;
    edit<Be32>(broadcast.octets) = view<Be32>(broadcast.octets) | ~0U >> subnet.length;
    return broadcast;
}

std::optional<Address> anycast_address_of(const Prefix& subnet) noexcept {
    if (subnet.address.family != Family::ipv6 || subnet.length >= 127) {  // RFC 6164 §6
        return std::nullopt;
    }
    return subnet.network().address;
}

bool clamp_mss(MutableBytes frame, const Headers& headers, size_t mtu) noexcept {
    constexpr u8 mss = 2;
    constexpr size_t mss_size = 4;
    const MutableBytes tcp = tcp_header_of(frame, headers);
    if (tcp.empty() || (view<TcpHeader>(tcp).flags & TcpHeader::syn) == 0 ||
        headers.authenticated) {
        return false;
    }
    // RFC 5925 §5.1: TCP-AO's MAC covers the other options.
    constexpr u8 authentication = 29;
    bool is_signed = false;
    each_option(tcp, sizeof(TcpHeader), tcp.size(),
                [&](size_t at, size_t) { is_signed |= tcp[at] == authentication; });
    if (is_signed) {
        return false;
    }
    const auto limit =
        static_cast<u16>(mtu - fixed_header_size(headers.family) - sizeof(TcpHeader));
    bool clamped = false;
    each_option(tcp, sizeof(TcpHeader), tcp.size(), [&](size_t at, size_t size) {
        if (tcp[at] == mss && size == mss_size && view<Be16>(tcp, at + 2) > limit) {
            const u16 before = sum(tcp);
            edit<Be16>(tcp, at + 2) = limit;
            edit<TcpHeader>(tcp).checksum =
                adjusted(view<TcpHeader>(tcp).checksum, before, sum(tcp));
            clamped = true;
        }
    });
    return clamped;
}

IcmpHeader icmp_error_for(ForwardingError problem, Family family, size_t detail) noexcept {
    const auto either = [&](IcmpHeader ipv4, IcmpHeader ipv6) {
        return family == Family::ipv4 ? ipv4 : ipv6;
    };
    switch (problem) {
    case ForwardingError::no_route: return either({3, 0, 0, 0}, {1, 0, 0, 0});
    case ForwardingError::no_host: return either({3, 1, 0, 0}, {1, 3, 0, 0});
    case ForwardingError::beyond_scope: return {1, 2, 0, 0};
    case ForwardingError::no_port: return either({3, 3, 0, 0}, {1, 4, 0, 0});
    case ForwardingError::hop_limit: return either({11, 0, 0, 0}, {3, 0, 0, 0});
    case ForwardingError::too_big: return too_big(family, detail);
    case ForwardingError::unknown_option: return {4, 2, 0, static_cast<u32>(detail)};
    case ForwardingError::no_protocol:
        return either({3, 2, 0, 0}, {4, 1, 0, static_cast<u32>(detail)});
    case ForwardingError::prohibited: return either({3, 13, 0, 0}, {1, 1, 0, 0});
    case ForwardingError::unreachable: return either({3, 1, 0, 0}, {1, 0, 0, 0});
    }
    return {};
}

bool may_report(Bytes frame, const Headers& headers) noexcept {
    const Flow flow = addresses_of(frame, headers);
    const bool about_error = headers.protocol == icmp_protocol(headers.family) &&
                             headers.l4 < headers.end &&
                             is_icmp_error(headers.family, frame[headers.l4]);
    const bool later_fragment =
        headers.form == Form::fragment && ip_fragment_of(frame, headers).offset != 0;
    return headers.is_ip() && !about_error && !later_fragment &&
           !is_multicast(flow.destination_address()) &&
           !is_group(view<EthernetHeader>(frame).destination) &&
           (has_routable_source(frame, headers) || is_link_scoped(flow.source_address()));
}

}  // namespace surplus

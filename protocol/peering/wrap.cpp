#include "protocol/peering/wrap.hpp"

#include "protocol/ip/icmp.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus::peering {

void wrap(MutableBytes frame, Headers& headers, Key key) noexcept {
    const size_t data = headers.l4 + sizeof(UdpHeader);
    std::memmove(frame.data(), &frame[wrap_overhead], data);
    edit<WrapHeader>(frame, data) = {key, view<UdpHeader>(frame, headers.l4).length};
    move_ip_end(frame, headers, headers.end + wrap_overhead);
    seal_udp(frame, headers, headers.end - headers.l4);
}

// The inner checksum is recomputed, not carried, since a NAT would update only the outer one.
bool unwrap(MutableBytes frame, Headers& headers) noexcept {
    const size_t data = headers.l4 + sizeof(UdpHeader);
    const size_t length = view<WrapHeader>(frame, data).udp_length;
    if (length < sizeof(UdpHeader) || headers.l4 + length + wrap_overhead > headers.end ||
        verify(frame, headers).dropped()) {
        return false;
    }
    const MutableBytes inner = frame.subspan(wrap_overhead);
    std::memmove(inner.data(), frame.data(), data);
    move_ip_end(inner, headers, headers.end - wrap_overhead);
    seal_udp(inner, headers, length);
    return true;
}

void unwrap_quote(MutableBytes frame, Headers& headers, Headers quoted) noexcept {
    const size_t data = quoted.l4 + sizeof(UdpHeader);
    edit<UdpHeader>(frame, quoted.l4).length = view<WrapHeader>(frame, data).udp_length;
    std::ranges::copy(frame.first(headers.end).subspan(data + wrap_overhead), &frame[data]);
    move_ip_end(frame, quoted, quoted.end - wrap_overhead);
    move_ip_end(frame, headers, headers.end - wrap_overhead);
    seal_icmp(frame, headers);
}

}  // namespace surplus::peering

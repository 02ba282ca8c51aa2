#include "drivers/linux/icmp_socket.hpp"

#include <linux/filter.h>

#include "os/ip_socket.hpp"
#include "protocol/ip/icmp.hpp"
#include "protocol/ip/traffic_class.hpp"

namespace surplus {

// Linux writes the IP header. With one of ours, its rules and IPsec policies would not see the
// source, the protocol or the TOS.
bool IcmpSocket::send(Bytes frame, const Headers& headers) noexcept {
    Fd& fd = fds_[headers.family];
    if (!fd) {
        fd = Fd{socket(domain_of(headers.family), SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK,
                       icmp_protocol(headers.family))};
        sock_filter receive_nothing BPF_STMT(BPF_RET, 0);
        set_option(fd, SOL_SOCKET, SO_ATTACH_FILTER, sock_fprog{1, &receive_nothing});
    }
    const bool is_ipv4 = headers.family == Family::ipv4;
    set_option(fd, is_ipv4 ? IPPROTO_IP : IPPROTO_IPV6, is_ipv4 ? IP_TOS : IPV6_TCLASS,
               int{traffic_class_of(frame, headers)});
    const Flow flow = addresses_of(frame, headers);
    const SocketAddress to{flow.destination_address(), 0};
    const Bytes message = headers.payload(frame);
    return bind_to(fd, SocketAddress{flow.source_address(), 0}) == 0 &&
           sendto(fd.get(), message.data(), message.size(), 0, &to.any, sizeof to) > 0;
}

}  // namespace surplus

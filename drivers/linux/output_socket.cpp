#include "drivers/linux/output_socket.hpp"

#include "os/ip_socket.hpp"
#include "protocol/ip/traffic_class.hpp"

namespace surplus {

bool OutputSocket::send(Bytes frame, const Headers& headers) noexcept {
    Fd& fd = fds_[headers.family];
    if (!fd) {
        fd = Fd{socket(domain_of(headers.family), SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK,
                       IPPROTO_RAW)};
    }
    const Flow flow = addresses_of(frame, headers);
    const SocketAddress to{flow.destination_address(), 0};
    // Rules and IPsec policies look at the socket's source and TOS, and not at the header's.
    set_option(fd, IPPROTO_IP, IP_TOS, int{traffic_class_of(frame, headers)});
    return fd && bind_to(fd, SocketAddress{flow.source_address(), 0}) == 0 &&
           sendto(fd.get(), &frame[headers.l3], headers.ip_size(), 0, &to.any, sizeof to) > 0;
}

}  // namespace surplus

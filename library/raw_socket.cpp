#include "library/raw_socket.hpp"

#include <linux/filter.h>
#include <netinet/in.h>

#include "os/ip_socket.hpp"
#include "protocol/ip/builder.hpp"

namespace surplus {
namespace {

/// Room for an IPv6 header with MinPMTU, before what the kernel hands over.
constexpr size_t headroom = sizeof(Ipv6Header) + 8;

void attach_filter(const Fd& fd, std::span<sock_filter> program) {
    check(set_option(fd, SOL_SOCKET, SO_ATTACH_FILTER,
                     sock_fprog{static_cast<u16>(program.size()), program.data()}),
          "cannot attach a socket filter");
}

}  // namespace

PortReservation::PortReservation(const Peer& local)
    : fd_(open_socket(domain_of(local.address.family), SOCK_DGRAM)) {
    std::array<sock_filter, 1> nothing{{BPF_STMT(BPF_RET, 0)}};
    attach_filter(fd_, nothing);
    set_option(fd_, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    const std::string failure = "cannot listen on " + to_string(local.address, local.port);
    check(bind_to(fd_, SocketAddress{local.address, local.port, local.scope}), failure);
    port_ = SocketAddress::of(fd_).port();
}

RawSocket::RawSocket(Family family, u8 protocol)
    : family_(family),
      protocol_(protocol),
      fd_(socket(domain_of(family), SOCK_RAW | SOCK_CLOEXEC, protocol)),
      buffer_(headroom + max_length) {
    if (!fd_) {
        fail(errno == EPERM ? "raw sockets need CAP_NET_RAW: run as root, or grant it with `sudo "
                              "setcap cap_net_raw+ep PROGRAM`"
                            : "cannot open a raw socket");
    }
    const auto set = [&](int level, int name, int value) {
        check(set_option(fd_, level, name, value), "cannot configure a raw socket");
    };
    if (family == Family::ipv4) {
        set(IPPROTO_IP, IP_HDRINCL, 1);
        set(IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
    } else {
        for (const int name : {IPV6_HDRINCL, IPV6_RECVPKTINFO, IPV6_RECVHOPOPTS}) {
            set(IPPROTO_IPV6, name, 1);
        }
        set(IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
    }
    enlarge_buffers(fd_, 4 << 20);
}

void RawSocket::listen_only_to(u16 port) {
    // An IPv4 socket's filter sees the IP header, and an IPv6 one's does not.
    std::array<sock_filter, 5> program{{
        family_ == Family::ipv4 ? sock_filter BPF_STMT(BPF_LDX | BPF_B | BPF_MSH, 0)
                                : sock_filter BPF_STMT(BPF_LDX, 0),
        BPF_STMT(BPF_LD | BPF_H | BPF_IND, offsetof(UdpHeader, destination_port)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, port, 0, 1),
        BPF_STMT(BPF_RET, UINT32_MAX),
        BPF_STMT(BPF_RET, 0),
    }};
    attach_filter(fd_, program);
}

std::error_code RawSocket::send(Bytes packet, const Peer& to) const noexcept {
    const SocketAddress address{to.address, 0, to.scope};
    const ssize_t sent = TEMP_FAILURE_RETRY(
        sendto(fd(), packet.data(), packet.size(), 0, &address.any, sizeof address));
    return sent < 0 ? std::error_code{errno, std::generic_category()} : std::error_code{};
}

std::optional<RawSocket::Received> RawSocket::receive() noexcept {
    SocketAddress from;
    iovec room{&buffer_[headroom], max_length};
    alignas(cmsghdr) std::array<u8, 4096> control;
    msghdr message{&from, sizeof from, &room, 1, control.data(), control.size(), 0};
    const ssize_t size = recvmsg(fd(), &message, MSG_DONTWAIT);
    if (size < 0) {
        return std::nullopt;
    }
    if (family_ == Family::ipv4) {
        const MutableBytes packet = MutableBytes{buffer_}.subspan(headroom, size);
        return Received{packet, walk_ip(packet), 0};
    }
    // IPv6 hands over the payload alone, so its header is made again.
    IpFields ip_fields{{.source = from.address().octets, .family = family_}, protocol_};
    for (cmsghdr* each = CMSG_FIRSTHDR(&message); each != nullptr;
         each = CMSG_NXTHDR(&message, each)) {
        if (each->cmsg_type == IPV6_PKTINFO) {
            ip_fields.flow.destination = load<Octets>(CMSG_DATA(each));
        } else if (each->cmsg_type == IPV6_HOPOPTS) {
            ip_fields.min_pmtu = read_min_pmtu({CMSG_DATA(each), each->cmsg_len - CMSG_LEN(0)});
        }
    }
    const MutableBytes packet =
        MutableBytes{buffer_}.first(headroom + size).subspan(headroom - ip_fields.header_size());
    return Received{packet, write_ip_header(packet, 0, ip_fields), from.ipv6.sin6_scope_id};
}

}  // namespace surplus

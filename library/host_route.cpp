#include "library/host_route.hpp"

#include <linux/rtnetlink.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include "os/ip_socket.hpp"
#include "os/socket.hpp"

namespace surplus {
namespace {

/// The interface by which the kernel routes to `peer`. A socket would only tell of the path's MTU,
/// as far as ICMP has lowered it.
int interface_towards(const Peer& peer, const std::string& failure) {
    struct {
        nlmsghdr header;
        rtmsg route;
        rtattr scope_attribute;
        u32 scope;
        rtattr destination_attribute;
        Octets destination;
    } question{};
    const size_t size = sizeof question - sizeof(Octets) + peer.address.bytes().size();
    question.header = {static_cast<u32>(size), RTM_GETROUTE, NLM_F_REQUEST, 0, 0};
    question.route.rtm_family = static_cast<u8>(domain_of(peer.address.family));
    question.scope_attribute = {RTA_LENGTH(sizeof question.scope), RTA_OIF};
    question.scope = peer.scope;
    question.destination_attribute = {static_cast<u16>(RTA_LENGTH(peer.address.bytes().size())),
                                      RTA_DST};
    question.destination = peer.address.octets;

    const Fd fd = open_socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);
    check(send(fd.get(), &question, size, 0), failure);
    std::array<u8, 1024> answer{};
    const auto end = static_cast<size_t>(
        check(recv(fd.get(), answer.data(), answer.size(), MSG_DONTWAIT), failure));
    if (load<nlmsghdr>(answer.data()).nlmsg_type == RTM_NEWROUTE) {
        for (size_t at = NLMSG_SPACE(sizeof(rtmsg)); at + RTA_LENGTH(sizeof(int)) <= end;) {
            const auto attribute = load<rtattr>(&answer[at]);
            if (attribute.rta_type == RTA_OIF) {
                return load<int>(&answer[at + RTA_LENGTH(0)]);
            }
            at += RTA_ALIGN(attribute.rta_len);
        }
    }
    fail(failure, ENETUNREACH);
}

}  // namespace

HostRoute route_to(const Peer& peer, const Address& source) {
    const std::string failure = "cannot reach " + to_string(peer.address);
    const Fd fd = open_socket(domain_of(peer.address.family), SOCK_DGRAM);
    check(connect_to(fd, SocketAddress{peer.address, peer.port, peer.scope}), failure);
    ifreq link{};
    link.ifr_ifindex = interface_towards(peer, failure);
    for (const unsigned long command : {SIOCGIFNAME, SIOCGIFMTU}) {
        check(ioctl(fd.get(), command, &link), failure);
    }
    return {is_unspecified(source) ? SocketAddress::of(fd).address() : source,
            static_cast<u16>(std::min<int>(link.ifr_mtu, max_length)), link.ifr_name};
}

}  // namespace surplus

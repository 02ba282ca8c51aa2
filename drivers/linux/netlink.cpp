#include "drivers/linux/netlink.hpp"

#include <map>

#include <libmnl/libmnl.h>

#include "os/error.hpp"

namespace surplus {
namespace {

constexpr size_t longest_datagram = 32768;

}  // namespace

NetlinkAttributes::NetlinkAttributes(Bytes list) noexcept {
    const auto keep = [](const nlattr* attribute, void* self) {
        auto& by_type = static_cast<NetlinkAttributes*>(self)->by_type_;
        if (const u16 type = mnl_attr_get_type(attribute); type < by_type.size()) {
            by_type[type] = {static_cast<const u8*>(mnl_attr_get_payload(attribute)),
                             mnl_attr_get_payload_len(attribute)};
        }
        return MNL_CB_OK;
    };
    mnl_attr_parse_payload(list.data(), list.size(), keep, this);
}

std::optional<Address> address_from(int domain, Bytes octets) noexcept {
    Address address{.family = domain == AF_INET ? Family::ipv4 : Family::ipv6};
    if (domain != domain_of(address.family) || octets.size() != address_size(address.family)) {
        return std::nullopt;
    }
    put(address.octets, octets);
    return address;
}

NetlinkSocket::NetlinkSocket(size_t batch, std::initializer_list<int> groups, int queue_bytes,
                             int protocol)
    : socket_(mnl_socket_open2(protocol, SOCK_CLOEXEC), mnl_socket_close),
      batch_(batch),
      buffer_(std::make_unique_for_overwrite<u8[]>(batch * longest_datagram)) {
    check(socket_ ? mnl_socket_bind(socket_.get(), 0, MNL_SOCKET_AUTOPID) : -1,
          "cannot open a netlink socket");
    int on = 1;  // or the kernel ignores what narrows a dump down
    mnl_socket_setsockopt(socket_.get(), NETLINK_GET_STRICT_CHK, &on, sizeof on);
    for (int group : groups) {
        // A kernel that lacks a group has nothing to report there.
        mnl_socket_setsockopt(socket_.get(), NETLINK_ADD_MEMBERSHIP, &group, sizeof group);
    }
    if (queue_bytes != 0 &&
        setsockopt(fd(), SOL_SOCKET, SO_RCVBUFFORCE, &queue_bytes, sizeof queue_bytes) != 0) {
        setsockopt(fd(), SOL_SOCKET, SO_RCVBUF, &queue_bytes, sizeof queue_bytes);
    }
}

int NetlinkSocket::fd() const noexcept {
    return mnl_socket_get_fd(socket_.get());
}

void NetlinkSocket::send(const NetlinkRequest& request) {
    nlmsghdr* message = mnl_nlmsg_put_header(buffer_.get());
    message->nlmsg_type = request.type;
    message->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | request.flags;
    std::memcpy(mnl_nlmsg_put_extra_header(message, request.header.size()), request.header.data(),
                request.header.size());
    for (const auto& [type, value] : request.attributes) {
        mnl_attr_put(message, type, value.size(), value.data());
    }
    check(mnl_socket_sendto(socket_.get(), message, message->nlmsg_len), "cannot ask the kernel");
}

NetlinkSocket::Result NetlinkSocket::receive(const NetlinkVisitor& visit) {
    std::vector<iovec> rooms(batch_);
    std::vector<sockaddr_nl> senders(batch_);
    std::vector<mmsghdr> datagrams(batch_);
    for (size_t i = 0; i < batch_; ++i) {
        rooms[i] = {&buffer_[i * longest_datagram], longest_datagram};
        datagrams[i].msg_hdr = {&senders[i], sizeof(sockaddr_nl), &rooms[i], 1, nullptr, 0, 0};
    }
    const int count =
        recvmmsg(fd(), datagrams.data(), static_cast<unsigned>(batch_), MSG_DONTWAIT, nullptr);
    if (count < 0 && (errno == ENOBUFS || errno == EAGAIN)) {
        return errno == ENOBUFS ? Result::overrun : Result::empty;
    }
    check(count, "cannot read from the kernel");
    for (int i = 0; i < count; ++i) {
        int left = senders[i].nl_pid == 0 ? static_cast<int>(datagrams[i].msg_len) : 0;
        for (const auto* each = static_cast<const nlmsghdr*>(rooms[i].iov_base);
             mnl_nlmsg_ok(each, left); each = mnl_nlmsg_next(each, &left)) {
            const NetlinkMessage message{*each};
            if ((message.flags() & NLM_F_DUMP_INTR) != 0) {
                return Result::interrupted;
            }
            if (message.type() == NLMSG_DONE || message.type() == NLMSG_ERROR) {
                check_negated(message.header<int>(), "the kernel refused a netlink request");
                return Result::done;
            }
            visit(message);
        }
    }
    return static_cast<size_t>(count) == batch_ ? Result::more : Result::empty;
}

// The kernel answers during the calls themselves, so there is nothing to wait for.
void ask_kernel(const NetlinkRequest& request, const NetlinkVisitor& visit) {
    using Result = NetlinkSocket::Result;
    // They stay open, so that changes are followed even when no descriptor is free.
    thread_local std::map<int, NetlinkSocket> sockets;
    NetlinkSocket& socket =
        sockets.try_emplace(request.protocol, 1, std::initializer_list<int>{}, 0, request.protocol)
            .first->second;
    std::vector<std::vector<u8>> answer;
    for (Result result = Result::interrupted; result != Result::done;) {
        answer.clear();
        // What is left of an answer that was given up.
        while (recv(socket.fd(), nullptr, 0, MSG_DONTWAIT | MSG_TRUNC) >= 0 || errno == ENOBUFS) {
        }
        socket.send(request);
        do {
            result = socket.receive([&](const NetlinkMessage& message) {
                answer.emplace_back(message.bytes().begin(), message.bytes().end());
            });
        } while (result == Result::more);
        if (result != Result::done && result != Result::interrupted) {
            fail("the kernel's answer is incomplete", EIO);
        }
    }
    for (const std::vector<u8>& each : answer) {
        visit(NetlinkMessage{*reinterpret_cast<const nlmsghdr*>(each.data())});
    }
}

}  // namespace surplus

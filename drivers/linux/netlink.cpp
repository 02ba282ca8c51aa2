#include "drivers/linux/netlink.hpp"

#include <vector>

#include <libmnl/libmnl.h>

#include "os/error.hpp"
#include "os/handle.hpp"

namespace surplus {
namespace {

using Messages = std::vector<std::vector<u8>>;

/// Returns false if a change has interrupted the dump.
bool try_request(const nlmsghdr& request, Messages& answer) {
    const Handle<mnl_socket, mnl_socket_close> socket{
        mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC)};
    check(socket ? mnl_socket_bind(socket.get(), 0, MNL_SOCKET_AUTOPID) : -1,
          "cannot open a netlink socket");
    int on = 1;  // or the kernel ignores what narrows a dump down
    mnl_socket_setsockopt(socket.get(), NETLINK_GET_STRICT_CHK, &on, sizeof on);
    check(mnl_socket_sendto(socket.get(), &request, request.nlmsg_len), "cannot ask the kernel");

    const auto keep = [](const nlmsghdr* message, void* all) {
        const auto* bytes = reinterpret_cast<const u8*>(message);
        static_cast<Messages*>(all)->emplace_back(bytes, bytes + message->nlmsg_len);
        return MNL_CB_OK;
    };
    constexpr size_t longest_batch = 32768;
    std::vector<u8> buffer(longest_batch);
    int result = MNL_CB_OK;
    while (result == MNL_CB_OK) {
        const ssize_t size = check(mnl_socket_recvfrom(socket.get(), buffer.data(), buffer.size()),
                                   "cannot read the kernel's answer");
        result = mnl_cb_run(buffer.data(), size, 0, 0, keep, &answer);
    }
    if (result == MNL_CB_ERROR && errno != EINTR) {
        fail("the kernel refused a netlink request");
    }
    return result == MNL_CB_STOP;
}

}  // namespace

Bytes NetlinkMessage::attribute(u16 type) const noexcept {
    const auto* end = static_cast<const u8*>(mnl_nlmsg_get_payload_tail(&message_));
    for (const auto* each =
             static_cast<const nlattr*>(mnl_nlmsg_get_payload_offset(&message_, header_size_));
         mnl_attr_ok(each, static_cast<int>(end - reinterpret_cast<const u8*>(each)));
         each = mnl_attr_next(each)) {
        if (mnl_attr_get_type(each) == type) {
            return {static_cast<const u8*>(mnl_attr_get_payload(each)),
                    mnl_attr_get_payload_len(each)};
        }
    }
    return {};
}

void ask_kernel(const NetlinkRequest& request, Bytes header, const NetlinkVisitor& visit) {
    alignas(nlmsghdr) std::array<u8, 128> buffer{};
    nlmsghdr* message = mnl_nlmsg_put_header(buffer.data());
    message->nlmsg_type = request.type;
    message->nlmsg_flags = NLM_F_REQUEST | (request.is_dump ? NLM_F_DUMP : NLM_F_ACK);
    std::memcpy(mnl_nlmsg_put_extra_header(message, header.size()), header.data(), header.size());
    if (const auto [type, value] = request.attribute; type != 0) {
        mnl_attr_put_u32(message, type, value);
    }
    Messages answer;
    while (!try_request(*message, answer)) {
        answer.clear();
    }
    for (const std::vector<u8>& each : answer) {
        visit({*reinterpret_cast<const nlmsghdr*>(each.data()), header.size()});
    }
}

}  // namespace surplus

// Questions to rtnetlink, through libmnl.
#pragma once

#include <functional>
#include <span>

#include <linux/rtnetlink.h>

#include "util/bytes.hpp"

namespace surplus {

/// One message of the kernel's: its fixed header, and its attributes.
class NetlinkMessage {
public:
    NetlinkMessage(const nlmsghdr& message, size_t header_size) noexcept
        : message_(message), header_size_(header_size) {}

    template <class Header>
    Header header() const noexcept {
        return load<Header>(static_cast<const u8*>(NLMSG_DATA(&message_)));
    }

    /// Empty if it is missing.
    Bytes attribute(u16 type) const noexcept;

private:
    const nlmsghdr& message_;
    size_t header_size_;
};

struct NetlinkRequest {
    u16 type;
    bool is_dump = true;
    /// Narrows a dump down, if its type is not 0.
    std::pair<u16, u32> attribute{};
};

using NetlinkVisitor = std::function<void(const NetlinkMessage&)>;

/// Asks rtnetlink, and calls `visit` for each message of the answer. Throws if that fails.
void ask_kernel(const NetlinkRequest& request, Bytes header, const NetlinkVisitor& visit);

template <class Header>
void ask_kernel(const NetlinkRequest& request, const Header& header, const NetlinkVisitor& visit) {
    ask_kernel(request, Bytes{reinterpret_cast<const u8*>(&header), sizeof header}, visit);
}

}  // namespace surplus

#pragma once

#include "os/handle.hpp"
#include "protocol/ip/headers.hpp"
#include "util/id.hpp"

namespace surplus {

/// Sends ICMP from one of the machine's addresses, which Linux routes and filters as it does its
/// own. It needs CAP_NET_RAW, and is opened for the first message.
class IcmpSocket {
public:
    /// The frame has a whole ICMP packet. Returns whether Linux has taken it.
    bool send(Bytes frame, const Headers& headers) noexcept;

private:
    IdArray<Family, Fd, 2> fds_;
};

}  // namespace surplus

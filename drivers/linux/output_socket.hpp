#pragma once

#include "os/handle.hpp"
#include "protocol/ip/headers.hpp"
#include "util/id.hpp"

namespace surplus {

/// Sends whole IP packets from one of the machine's addresses, which Linux routes and filters as it
/// does its own. It needs CAP_NET_RAW, and is opened for the first packet.
class OutputSocket {
public:
    /// Returns whether Linux has taken the frame's packet.
    bool send(Bytes frame, const Headers& headers) noexcept;

private:
    IdArray<Family, Fd, 2> fds_;
};

}  // namespace surplus

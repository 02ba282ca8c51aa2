#pragma once

#include "protocol/address.hpp"

namespace surplus {

/// One end of a flow.
struct Peer {
    Address address{};
    u16 port = 0;
    u32 scope = 0;  ///< The interface's index, for a link-local address.

    auto operator<=>(const Peer&) const = default;
};

/// How this host reaches a peer.
struct Way {
    Address source;
    u16 link_mtu;
};

/// `source` may be unspecified, for the routing table's choice. Throws if there is no route.
Way way_to(const Peer& peer, const Address& source);

}  // namespace surplus

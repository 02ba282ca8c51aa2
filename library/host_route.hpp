#pragma once

#include "protocol/ip/address.hpp"

namespace surplus {

/// How this host reaches a peer.
struct HostRoute {
    Address source;
    u16 link_mtu;
    std::string interface{};
};

/// `source` may be unspecified, for the routing table's choice. Throws if there is no route.
HostRoute route_to(const Peer& peer, const Address& source);

}  // namespace surplus

// Reads rtnetlink's messages about routes and next-hop objects. A next hop that is not simply over
// one of `indexes` gets the type `to_linux`.
#pragma once

#include "control/router/kernel_links.hpp"
#include "control/router/route.hpp"
#include "drivers/linux/netlink.hpp"

namespace surplus {

struct KernelRoute {
    u32 table = 0;
    RouteKey key{};
    NextHops hops{};  ///< At least one.
    bool throws = false;
    /// RFC 4191 §2.1: from -1 to 1. It chooses among IPv6 routes with one key.
    int preference = 0;
    /// How long it has left, if it expires. Linux lists it for a while after that.
    std::optional<Duration> lifetime{};
    /// Why the router cannot follow it, unless that is nothing to remark on.
    std::string_view obstacle{};
};

/// Nothing for what is no IP route, or lies in a prefix that is never routed.
std::optional<KernelRoute> read_route(const NetlinkMessage& message,
                                      const InterfaceIndexes& indexes);

struct KernelObject {
    u32 id = 0;
    NextHops hops{};
    std::string_view obstacle{};
};

KernelObject read_object(const NetlinkMessage& message, const InterfaceIndexes& indexes);

}  // namespace surplus

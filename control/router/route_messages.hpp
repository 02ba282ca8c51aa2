// Reads rtnetlink's messages about routes and next-hop objects. Next hops that are not over one of
// `indexes` are not the router's, and are left out.
#pragma once

#include "control/router/kernel_links.hpp"
#include "control/router/route.hpp"
#include "drivers/linux/netlink.hpp"

namespace surplus {

struct KernelRoute {
    Prefix prefix{};
    u32 metric = 0;
    /// Whether the prefix and the metric alone choose it, in the main table.
    bool is_main = true;
    NextHops hops{};
    /// It has a next hop that is not among those, and whose link can change it with no message.
    bool has_other_hops = false;
    /// Why the router cannot follow it, or one of its next hops.
    std::string_view obstacle{};
};

/// Nothing for what is no IP route, or is one that every router has.
std::optional<KernelRoute> read_route(const NetlinkMessage& message,
                                      const InterfaceIndexes& indexes);

struct KernelObject {
    u32 id = 0;
    NextHops hops{};
    std::string_view obstacle{};
};

KernelObject read_object(const NetlinkMessage& message, const InterfaceIndexes& indexes);

}  // namespace surplus

#pragma once

#include <map>
#include <set>

#include "control/router/route.hpp"
#include "drivers/linux/netlink.hpp"

namespace surplus {

/// Linux changes routes with no message about them. It removes IPv4 routes with their link or their
/// source address, and next-hop objects with the carrier. It kills and revives next hops by their
/// link's state, by its addresses, and by `ignore_routes_with_linkdown`. This tells such a change
/// from the message about its cause, and passes over the links that no route uses.
class SilentChanges {
public:
    /// For the start of a dump. Throws if Linux cannot be asked.
    void reset();
    void note_route(const NextHops& hops);
    void note_object(const NextHops& hops);

    /// Whether routes may have changed with a link, an IPv4 address or a link's settings.
    bool may_follow(const NetlinkMessage& message);

private:
    bool may_follow_link(const NetlinkMessage& message);

    /// The flags of each link in use, once a message has told them.
    std::map<int, std::optional<unsigned>> used_;
    std::set<int> with_dead_hops_;
    bool has_objects_ = false;
    bool ignores_linkdown_ = false;  // on any link
};

}  // namespace surplus

#include "control/router/silent_changes.hpp"

#include <linux/netconf.h>
#include <net/if.h>

namespace surplus {
namespace {

std::optional<int> ignores_linkdown(const NetlinkMessage& message) {
    return message.attributes<netconfmsg>().get<int>(NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN);
}

}  // namespace

void SilentChanges::reset() {
    bool ignores = false;
    ask_kernel({RTM_GETNETCONF, native_bytes(netconfmsg{})}, [&](const NetlinkMessage& message) {
        ignores |= ignores_linkdown(message).value_or(0) != 0;
    });
    *this = {};
    ignores_linkdown_ = ignores;
}

void SilentChanges::note_route(const NextHops& hops) {
    for (const NextHop& hop : hops) {
        used_.try_emplace(hop.link);
        if (hop.is_dead) {
            with_dead_hops_.insert(hop.link);
        }
    }
}

void SilentChanges::note_object(const NextHops& hops) {
    note_route(hops);
    has_objects_ = true;
}

bool SilentChanges::may_follow(const NetlinkMessage& message) {
    switch (message.type()) {
    case RTM_NEWLINK:
    case RTM_DELLINK: return may_follow_link(message);
    case RTM_DELADDR: return true;
    case RTM_NEWADDR:
        return with_dead_hops_.contains(static_cast<int>(message.header<ifaddrmsg>().ifa_index));
    case RTM_NEWNETCONF: {
        const std::optional<int> ignores = ignores_linkdown(message);
        const int link = message.attributes<netconfmsg>().get<int>(NETCONFA_IFINDEX).value_or(0);
        ignores_linkdown_ |= ignores.value_or(0) != 0;
        return ignores && ignores_linkdown_ && (link < 0 || used_.contains(link));
    }
    default: return false;
    }
}

bool SilentChanges::may_follow_link(const NetlinkMessage& message) {
    const auto about = message.header<ifinfomsg>();
    const auto link = used_.find(about.ifi_index);
    if (link == used_.end()) {
        return false;
    }
    const unsigned flags =
        message.type() == RTM_NEWLINK ? about.ifi_flags & (IFF_UP | IFF_RUNNING) : 0;
    if (std::exchange(link->second, flags) == flags) {
        return false;
    }
    const bool loses_carrier = (flags & IFF_RUNNING) == 0 && (has_objects_ || ignores_linkdown_);
    return flags == 0 || loses_carrier || with_dead_hops_.contains(about.ifi_index);
}

}  // namespace surplus

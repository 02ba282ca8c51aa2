#include "control/router/route_messages.hpp"

#include <linux/nexthop.h>
#include <sys/socket.h>

namespace surplus {
namespace {

constexpr std::string_view encapsulation = "it has an encapsulation";

/// `attributes` are those of the route, or of one of its paths.
void add_hop(KernelRoute& route, const NetlinkAttributes& attributes, int index, u16 weight,
             const InterfaceIndexes& indexes) {
    const auto id = indexes.find(index);
    if (id == indexes.end()) {
        route.has_other_hops = true;
        return;
    }
    if (attributes.has(RTA_ENCAP)) {
        route.obstacle = encapsulation;
        return;
    }
    const Bytes via = attributes[RTA_VIA];
    const std::optional<Address> gateway =
        via.size() > sizeof(sa_family_t)
            ? address_from(load<sa_family_t>(via.data()), via.subspan(sizeof(sa_family_t)))
            : address_from(domain_of(route.prefix.address.family), attributes[RTA_GATEWAY]);
    const Address address = gateway && !is_unspecified(*gateway) ? *gateway : Address{};
    route.hops.push_back({.via = {address, id->second}, .weight = weight});
}

void add_hops(KernelRoute& route, const NetlinkAttributes& attributes,
              const InterfaceIndexes& indexes) {
    Bytes paths = attributes[RTA_MULTIPATH];
    if (paths.empty()) {
        add_hop(route, attributes, attributes.get<int>(RTA_OIF).value_or(0), 1, indexes);
    }
    while (paths.size() >= sizeof(rtnexthop)) {
        const auto path = load<rtnexthop>(paths.data());
        if (path.rtnh_len < sizeof path || path.rtnh_len > paths.size()) {
            break;
        }
        if ((path.rtnh_flags & RTNH_F_DEAD) != 0) {
            route.has_other_hops = true;
        } else {
            add_hop(route, NetlinkAttributes{paths.first(path.rtnh_len).subspan(sizeof path)},
                    path.rtnh_ifindex, static_cast<u16>(path.rtnh_hops + 1), indexes);
        }
        paths = paths.subspan(std::min<size_t>(RTNH_ALIGN(path.rtnh_len), paths.size()));
    }
    std::ranges::sort(route.hops);
}

u16 mtu_of_route(const NetlinkAttributes& attributes, Family family) noexcept {
    const u32 mtu = attributes.has(RTA_METRICS)
                        ? NetlinkAttributes{attributes[RTA_METRICS]}.get<u32>(RTAX_MTU).value_or(0)
                        : 0;
    const u32 least = family == Family::ipv4 ? 68 : ipv6_minimum_mtu;
    return mtu == 0 ? no_mtu_limit : static_cast<u16>(std::clamp<u32>(mtu, least, no_mtu_limit));
}

}  // namespace

std::optional<KernelRoute> read_route(const NetlinkMessage& message,
                                      const InterfaceIndexes& indexes) {
    const auto about = message.header<rtmsg>();
    const NetlinkAttributes attributes = message.attributes<rtmsg>();
    const u32 table = attributes.get<u32>(RTA_TABLE).value_or(about.rtm_table);
    const Octets zeros{};
    const std::optional<Address> address = address_from(
        about.rtm_family, attributes.has(RTA_DST)
                              ? attributes[RTA_DST]
                              : Bytes{zeros}.first(about.rtm_family == AF_INET ? 4 : 16));
    if (!address || about.rtm_dst_len > 8 * address->bytes().size() ||
        (table == RT_TABLE_LOCAL && about.rtm_protocol == RTPROT_KERNEL) ||
        (about.rtm_flags & RTM_F_CLONED) != 0) {
        return std::nullopt;
    }
    KernelRoute route{Prefix{*address, about.rtm_dst_len}.network(),
                      attributes.get<u32>(RTA_PRIORITY).value_or(0),
                      table == RT_TABLE_MAIN && about.rtm_src_len == 0 && about.rtm_tos == 0};
    if (special_prefix_around(route.prefix)) {
        return std::nullopt;
    }
    const u16 mtu = mtu_of_route(attributes, address->family);
    const u32 object = attributes.get<u32>(RTA_NH_ID).value_or(0);
    if (object != 0 && (about.rtm_type == RTN_UNICAST || about.rtm_type == RTN_BLACKHOLE)) {
        route.hops.push_back({.object = object});
    } else if (about.rtm_type == RTN_UNICAST) {
        add_hops(route, attributes, indexes);
        // Every interface has a subnet, which is nothing to remark on.
        if (route.hops.empty() && route.obstacle.empty() && route.is_main &&
            about.rtm_protocol != RTPROT_KERNEL) {
            route.obstacle = "it leads over no twin";
        }
    } else if (about.rtm_type == RTN_BLACKHOLE) {
        route.hops.push_back({.type = RouteType::blackhole});
    } else if (about.rtm_type == RTN_UNREACHABLE) {
        route.hops.push_back({.type = RouteType::unreachable});
    } else if (about.rtm_type == RTN_PROHIBIT) {
        route.hops.push_back({.type = RouteType::prohibit});
    } else {
        route.obstacle = "its type is not unicast, blackhole, unreachable or prohibit";
    }
    for (NextHop& hop : route.hops) {
        hop.mtu = mtu;
    }
    if (!route.is_main && !route.hops.empty()) {
        route.obstacle = table != RT_TABLE_MAIN ? "it is not in the main table"
                                                : "it depends on the source or the TOS";
    }
    return route;
}

KernelObject read_object(const NetlinkMessage& message, const InterfaceIndexes& indexes) {
    const NetlinkAttributes attributes = message.attributes<nhmsg>();
    KernelObject object{attributes.get<u32>(NHA_ID).value_or(0)};
    for (Bytes members = attributes[NHA_GROUP]; members.size() >= sizeof(nexthop_grp);
         members = members.subspan(sizeof(nexthop_grp))) {
        // Since Linux 6.12 the byte after the weight holds its high bits.
        constexpr size_t at = offsetof(nexthop_grp, weight);
        const u32 weight = (members[at] | members[at + 1] << 8) + 1;
        object.hops.push_back({.weight = static_cast<u16>(std::min<u32>(weight, UINT16_MAX)),
                               .object = load<nexthop_grp>(members.data()).id});
    }
    const auto id = indexes.find(attributes.get<int>(NHA_OIF).value_or(0));
    if (attributes.has(NHA_BLACKHOLE)) {
        object.hops = {{.type = RouteType::blackhole}};
    } else if (id != indexes.end() && attributes.has(NHA_ENCAP)) {
        object.obstacle = encapsulation;
    } else if (id != indexes.end()) {
        const std::optional<Address> gateway =
            address_from(message.header<nhmsg>().nh_family, attributes[NHA_GATEWAY]);
        object.hops = {{.via = {gateway.value_or(Address{}), id->second}}};
    }
    return object;
}

}  // namespace surplus

#include "control/router/route_messages.hpp"

#include <linux/nexthop.h>
#include <sys/socket.h>
#include <unistd.h>

#include "util/hash.hpp"

namespace surplus {
namespace {

constexpr std::string_view other_interface = "it leads over an interface that is no twin";

/// Sets `obstacle` if the router cannot follow it.
NextHop hop_over(int link, const std::optional<Address>& gateway, bool has_encapsulation,
                 const InterfaceIndexes& indexes, std::string_view& obstacle) {
    NextHop hop{.via = {gateway && !is_unspecified(*gateway) ? *gateway : Address{}}, .link = link};
    if (const auto id = indexes.find(link); id != indexes.end() && !has_encapsulation) {
        hop.via.interface = id->second;
    } else {
        hop.type = RouteType::to_linux;
        obstacle = has_encapsulation ? "it has an encapsulation" : other_interface;
    }
    return hop;
}

/// `attributes` are those of the route, or of one of its paths.
void add_hop(KernelRoute& route, const NetlinkAttributes& attributes, const rtnexthop& path,
             const InterfaceIndexes& indexes) {
    const Bytes via = attributes[RTA_VIA];
    const std::optional<Address> gateway =
        via.size() > sizeof(sa_family_t)
            ? address_from(load<sa_family_t>(via.data()), via.subspan(sizeof(sa_family_t)))
            : address_from(domain_of(route.key.prefix.address.family), attributes[RTA_GATEWAY]);
    NextHop& hop = route.hops.emplace_back(
        hop_over(path.rtnh_ifindex, gateway, attributes.has(RTA_ENCAP), indexes, route.obstacle));
    hop.weight = static_cast<u16>(path.rtnh_hops + 1);
    hop.is_dead = (path.rtnh_flags & RTNH_F_DEAD) != 0;
}

void add_hops(KernelRoute& route, const rtmsg& about, const NetlinkAttributes& attributes,
              const InterfaceIndexes& indexes) {
    Bytes paths = attributes[RTA_MULTIPATH];
    while (paths.size() >= sizeof(rtnexthop)) {
        const auto path = load<rtnexthop>(paths.data());
        if (path.rtnh_len < sizeof path || path.rtnh_len > paths.size()) {
            break;
        }
        add_hop(route, NetlinkAttributes{paths.first(path.rtnh_len).subspan(sizeof path)}, path,
                indexes);
        paths = paths.subspan(std::min<size_t>(RTNH_ALIGN(path.rtnh_len), paths.size()));
    }
    if (route.hops.empty()) {
        add_hop(route, attributes,
                {0, static_cast<u8>(about.rtm_flags), 0, attributes.get<int>(RTA_OIF).value_or(0)},
                indexes);
    }
}

u16 mtu_of_route(const NetlinkAttributes& attributes, Family family) noexcept {
    const u32 mtu = attributes.has(RTA_METRICS)
                        ? NetlinkAttributes{attributes[RTA_METRICS]}.get<u32>(RTAX_MTU).value_or(0)
                        : 0;
    const u32 least = family == Family::ipv4 ? 68 : ipv6_minimum_mtu;
    return mtu == 0 ? no_mtu_limit : static_cast<u16>(std::clamp<u32>(mtu, least, no_mtu_limit));
}

std::optional<Duration> lifetime_of(const NetlinkAttributes& attributes) noexcept {
    const int ticks =
        attributes.get<rta_cacheinfo>(RTA_CACHEINFO).value_or(rta_cacheinfo{}).rta_expires;
    return ticks != 0 ? std::optional{Duration{std::chrono::seconds{ticks}} / sysconf(_SC_CLK_TCK)}
                      : std::nullopt;
}

std::optional<RouteType> discarding_type(u8 type) noexcept {
    switch (type) {
    case RTN_BLACKHOLE: return RouteType::blackhole;
    case RTN_UNREACHABLE: return RouteType::unreachable;
    case RTN_PROHIBIT: return RouteType::prohibit;
    default: return std::nullopt;
    }
}

std::optional<Prefix> destination_of(const rtmsg& about, const NetlinkAttributes& attributes) {
    const Octets zeros{};
    const std::optional<Address> address = address_from(
        about.rtm_family, attributes.has(RTA_DST)
                              ? attributes[RTA_DST]
                              : Bytes{zeros}.first(about.rtm_family == AF_INET ? 4 : 16));
    if (!address || about.rtm_dst_len > 8 * address->bytes().size() ||
        (about.rtm_flags & RTM_F_CLONED) != 0) {
        return std::nullopt;
    }
    const Prefix prefix = Prefix{*address, about.rtm_dst_len}.network();
    return special_prefix_around(prefix) ? std::nullopt : std::optional{prefix};
}

/// A route for some sources or one TOS outranks the prefix's others, whatever its metric is.
RouteKey conditional_key(const RouteKey& key, const rtmsg& about, Bytes source) noexcept {
    std::array<u8, sizeof(Octets) + sizeof(u64)> condition{about.rtm_src_len, about.rtm_tos};
    put(put(MutableBytes{condition}.subspan(sizeof(u32)), native_bytes(key.metric)),
        source.first(std::min(source.size(), sizeof(Octets))));
    return {key.prefix, 0, key.origin,
            static_cast<u32>(Hasher{0}(condition) % RouteKey::unconditional)};
}

}  // namespace

std::optional<KernelRoute> read_route(const NetlinkMessage& message,
                                      const InterfaceIndexes& indexes) {
    const auto about = message.header<rtmsg>();
    const NetlinkAttributes attributes = message.attributes<rtmsg>();
    const std::optional<Prefix> prefix = destination_of(about, attributes);
    if (!prefix) {
        return std::nullopt;
    }
    KernelRoute route{
        .table = attributes.get<u32>(RTA_TABLE).value_or(about.rtm_table),
        .key = {*prefix, attributes.get<u32>(RTA_PRIORITY).value_or(0), RouteOrigin::kernel},
        .throws = about.rtm_type == RTN_THROW,
        .preference = (attributes.get<u8>(RTA_PREF).value_or(0) ^ 2) - 2,  // two bits, signed
        .lifetime = lifetime_of(attributes)};
    const u32 object = attributes.get<u32>(RTA_NH_ID).value_or(0);
    if (object != 0 && (about.rtm_type == RTN_UNICAST || about.rtm_type == RTN_BLACKHOLE)) {
        route.hops.push_back({.object = object});
    } else if (about.rtm_type == RTN_UNICAST) {
        add_hops(route, about, attributes, indexes);
    } else if (const std::optional<RouteType> type = discarding_type(about.rtm_type)) {
        route.hops.push_back({.type = *type});
    } else {
        route.hops.push_back(
            {.type = RouteType::to_linux, .link = attributes.get<int>(RTA_OIF).value_or(0)});
        route.obstacle = "its type is not unicast, blackhole, unreachable or prohibit";
    }
    const bool is_conditional = about.rtm_src_len != 0 || about.rtm_tos != 0;
    const u16 mtu = mtu_of_route(attributes, prefix->address.family);
    for (NextHop& hop : route.hops) {
        hop.mtu = mtu;
        hop.is_dead |= route.lifetime && *route.lifetime < Duration{};
        if (is_conditional) {
            hop.type = RouteType::to_linux;
        }
    }
    std::ranges::sort(route.hops);
    if (is_conditional) {
        route.key = conditional_key(route.key, about, attributes[RTA_SRC]);
        route.obstacle = "it depends on the source or the TOS";
    } else if (route.obstacle == other_interface && about.rtm_protocol == RTPROT_KERNEL) {
        route.obstacle = {};  // every interface has a subnet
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
    if (attributes.has(NHA_BLACKHOLE)) {
        object.hops = {{.type = RouteType::blackhole}};
    } else if (const std::optional<int> link = attributes.get<int>(NHA_OIF)) {
        object.hops = {hop_over(
            *link, address_from(message.header<nhmsg>().nh_family, attributes[NHA_GATEWAY]),
            attributes.has(NHA_ENCAP), indexes, object.obstacle)};
    }
    return object;
}

}  // namespace surplus

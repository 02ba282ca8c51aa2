#include "control/router/kernel_links.hpp"

#include <set>

#include <linux/ipv6.h>
#include <linux/neighbour.h>
#include <net/if.h>

#include "drivers/linux/addresses.hpp"
#include "drivers/linux/netlink.hpp"
#include "protocol/ip/forwarding.hpp"

namespace surplus {

namespace {

u16 as_mtu(u32 size) noexcept {
    return static_cast<u16>(std::min<u32>(size, no_mtu_limit));
}

std::optional<u16> ipv6_mtu_of(const NetlinkAttributes& link) noexcept {
    const Bytes settings =
        NetlinkAttributes{NetlinkAttributes{link[IFLA_AF_SPEC]}[AF_INET6]}[IFLA_INET6_CONF];
    const auto setting = [&](size_t index) { return load<u32>(&settings[index * sizeof(u32)]); };
    return settings.size() > DEVCONF_DISABLE_IPV6 * sizeof(u32) &&
                   setting(DEVCONF_DISABLE_IPV6) == 0
               ? std::optional{as_mtu(setting(DEVCONF_MTU6))}
               : std::nullopt;
}

}  // namespace

KernelLinks read_kernel_links(const InterfaceIndexes& twins) {
    constexpr unsigned lower_up = 1U << 16;  // <linux/if.h> does not go with <net/if.h>
    KernelLinks links;
    std::map<int, Mac> macvlans;  // those that are up
    std::set<int> loopbacks;
    ask_kernel({RTM_GETLINK, native_bytes(ifinfomsg{})}, [&](const NetlinkMessage& message) {
        const auto about = message.header<ifinfomsg>();
        const NetlinkAttributes attributes = message.attributes<ifinfomsg>();
        const std::string_view kind =
            NetlinkAttributes{attributes[IFLA_LINKINFO]}.text(IFLA_INFO_KIND);
        const bool is_up = (about.ifi_flags & IFF_UP) != 0;
        const bool is_enslaved = attributes.has(IFLA_MASTER);
        const Mac mac = attributes.get<Mac>(IFLA_ADDRESS).value_or(Mac{});
        const auto parent = twins.find(attributes.get<int>(IFLA_LINK).value_or(0));
        const auto twin = twins.find(about.ifi_index);
        if (twin != twins.end()) {
            links.twins[twin->second] = {
                std::string{attributes.text(IFLA_IFNAME)},
                is_up,
                as_mtu(attributes.get<u32>(IFLA_MTU).value_or(no_mtu_limit)),
                mac,
                is_enslaved,
                ipv6_mtu_of(attributes)};
        }
        const auto belongs_to = [&](InterfaceId id) {
            links.indexes[about.ifi_index] = id;
            links.names.emplace(attributes.text(IFLA_IFNAME), id);
        };
        if (is_enslaved) {
            return;
        }
        if (twin != twins.end()) {
            belongs_to(twin->second);
        } else if (kind == "macvlan" && parent != twins.end() &&
                   !attributes.has(IFLA_LINK_NETNSID)) {
            belongs_to(parent->second);
            if (is_up && (about.ifi_flags & lower_up) != 0) {
                macvlans[about.ifi_index] = mac;
            }
        } else if (is_up && ((about.ifi_flags & IFF_LOOPBACK) != 0 || kind == "dummy")) {
            loopbacks.insert(about.ifi_index);
        }
    });

    std::vector<KernelAddress> addresses = kernel_addresses();
    std::erase_if(addresses, [](const KernelAddress& each) { return each.is_tentative; });
    std::ranges::stable_partition(addresses,
                                  [&](const auto& each) { return twins.contains(each.interface); });
    for (const KernelAddress& each : addresses) {
        const Address& address = each.prefix.address;
        if (loopbacks.contains(each.interface) && !is_special(address)) {
            links.loopback.push_back(address);
        }
        const auto macvlan = macvlans.find(each.interface);
        if (!twins.contains(each.interface) && macvlan == macvlans.end()) {
            continue;
        }
        const InterfaceId id =
            (macvlan != macvlans.end() ? links.indexes : twins).at(each.interface);
        // A backup's macvlan has only the link-local address of its twin, and must take no frames.
        std::vector<InterfaceAddress>& own = links.twins[id].addresses;
        if (std::ranges::count(own, address, &InterfaceAddress::address) == 0) {
            own.push_back(
                {each.prefix, RouteOrigin::kernel, each.connected,
                 macvlan != macvlans.end() ? std::optional{macvlan->second} : std::nullopt});
        }
    }
    return links;
}

std::map<Neighbor, Mac> read_kernel_neighbors(const InterfaceIndexes& indexes) {
    std::map<Neighbor, Mac> all;
    ask_kernel({RTM_GETNEIGH, native_bytes(ndmsg{})}, [&](const NetlinkMessage& message) {
        const auto about = message.header<ndmsg>();
        const NetlinkAttributes attributes = message.attributes<ndmsg>();
        const auto id = indexes.find(about.ndm_ifindex);
        const std::optional<Address> address = address_from(about.ndm_family, attributes[NDA_DST]);
        const std::optional<Mac> mac = attributes.get<Mac>(NDA_LLADDR);
        if ((about.ndm_state & NUD_PERMANENT) != 0 && id != indexes.end() && address && mac) {
            all[{*address, id->second}] = *mac;
        }
    });
    return all;
}

}  // namespace surplus

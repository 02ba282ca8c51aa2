#include "control/router/interface_table.hpp"

namespace surplus {

// An address wins over a subnet, and of two interfaces with one subnet the first has it.
std::map<Prefix, NextHop> implied_routes(const RouterInterfaces& interfaces) {
    constexpr NextHop local{.type = RouteType::local};
    constexpr NextHop martian{.type = RouteType::martian};
    std::map<Prefix, NextHop> subnets;
    std::map<Prefix, NextHop> hosts;
    for (const InterfaceId id : interfaces.ids()) {
        const bool has_twin = interfaces[id].has_twin();
        for (const InterfaceAddress& own : interfaces[id].addresses) {
            if (own.subnet) {
                subnets.emplace(*own.subnet, NextHop{.via = {{}, id}, .is_dead = has_twin});
            }
            // A twin's are among Linux's local addresses.
            if (const auto broadcast = broadcast_address_of(own.prefix); broadcast && !has_twin) {
                hosts.emplace(host_prefix(*broadcast), martian);  // RFC 2644: not forwarded
            }
            if (const auto anycast = anycast_address_of(own.prefix); anycast && !has_twin) {
                hosts[host_prefix(*anycast)] = local;
            }
            hosts[host_prefix(own.address())] = local;
        }
    }
    for (const Address& address : interfaces.loopback) {
        hosts[host_prefix(address)] = local;
    }
    for (const Address& address : interfaces.linux_local) {
        hosts.emplace(host_prefix(address), local);
    }
    hosts.merge(subnets);
    hosts.emplace(ipv4_link_local, martian);
    std::erase_if(hosts,
                  [](const auto& route) { return special_prefix_around(route.first).has_value(); });
    for (const auto& [prefix, is_local] : special_prefixes) {
        hosts[prefix] = is_local ? local : martian;
    }
    return hosts;
}

void InterfaceTable::extend(const RouterInterfaces& next) {
    RouterInterfaces longer = given_;
    for (const RouterInterface& added : std::span{next}.subspan(given_.size())) {
        longer.push_back({added.name, added.port, added.vlan, added.twin});
    }
    set_given(std::move(longer));
}

void InterfaceTable::set_given(RouterInterfaces next) {
    publish(combine(next, links_, linux_local_));
    given_ = std::move(next);
}

void InterfaceTable::set_kernel_links(KernelLinks links, std::vector<Address> local_addresses) {
    publish(combine(given_, links, local_addresses));
    linux_local_ = std::move(local_addresses);
    links_ = std::move(links);
}

RouterInterfaces InterfaceTable::combine(const RouterInterfaces& given, const KernelLinks& links,
                                         const std::vector<Address>& linux_local) const {
    RouterInterfaces all = given;
    all.loopback = links.loopback;
    all.linux_local = linux_local;
    for (const InterfaceId id : all.ids()) {
        RouterInterface& interface = all[id];
        const Port& port = *ports_[interface.port];
        interface.mac = port.mac();
        if (!interface.has_twin()) {
            const Address link_local = link_local_address(interface.mac);
            if (interface.has(Family::ipv6) && !interface.owns(link_local)) {
                interface.addresses.push_back({{link_local, 64}, RouteOrigin::connected});
            }
            interface.is_enabled = !interface.addresses.empty();
            continue;
        }
        const auto twin = links.twins.find(id);
        interface.is_enabled = twin != links.twins.end() && twin->second.is_up;
        interface.addresses.clear();
        if (interface.is_enabled) {
            const KernelLinks::Twin& state = twin->second;
            interface.mac = state.mac;
            interface.mtu = state.mtu < port.mtu() ? state.mtu : no_mtu_limit;
            interface.ipv6_mtu =
                state.ipv6_mtu.value_or(state.mtu) < state.mtu ? *state.ipv6_mtu : no_mtu_limit;
            interface.is_ipv6_off = !state.ipv6_mtu;
            interface.is_enslaved = state.is_enslaved;
            interface.addresses =
                state.is_enslaved ? std::vector<InterfaceAddress>{} : state.addresses;
        }
        for (InterfaceAddress& own : interface.addresses) {
            const auto& ours = given[id].addresses;
            const auto same = std::ranges::find(ours, own.prefix, &InterfaceAddress::prefix);
            own.origin = same != ours.end() ? same->origin : RouteOrigin::kernel;
        }
    }
    return all;
}

void InterfaceTable::publish(RouterInterfaces next) {
    const RouterInterfaces before = table_.interfaces();
    if (!implied_.empty() && next == before) {
        return;
    }
    std::map<Prefix, NextHop> implied = implied_routes(next);
    std::vector<RoutingTable::Change> changes;
    for (const auto& [prefix, hop] : implied) {
        if (const auto old = implied_.find(prefix); old == implied_.end() || old->second != hop) {
            changes.push_back(routing_.change({prefix}, {hop}));
        }
    }
    for (const auto& [prefix, hop] : implied_) {
        if (!implied.contains(prefix)) {
            changes.push_back(routing_.change({prefix}, {}));
        }
    }
    const Fib::Reservation room = routing_.reserve(changes);

    const bool twins_differ = !std::ranges::equal(
        before, std::span{next}.first(before.size()),
        [](const auto& one, const auto& other) { return !one.has_twin() || one == other; });
    table_.set_interfaces(std::move(next));
    if (twins_differ) {
        groups_.rebuild();
    }
    routing_.commit(changes);
    implied_ = std::move(implied);
    announcer_.announce_changes(before);
}

}  // namespace surplus

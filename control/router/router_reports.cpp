#include "control/router/router_reports.hpp"

#include <fmt/core.h>

#include "control/config/config_values.hpp"
#include "control/subject.hpp"

namespace surplus {
namespace {

Json route_row(const RouterInterfaces& interfaces, const RouteKey& key, const NextHop& hop,
               bool is_active) {
    const bool leads_on = has_next_hop(hop.type);
    return {{"prefix", to_string(key.prefix)},
            {"kind",
             name_of(key.origin == RouteOrigin::command ? RouteOrigin::configuration : key.origin)},
            {"via", hop.has_gateway() ? Json(to_string(hop.via.address)) : Json()},
            {"interface", leads_on ? Json(interfaces[hop.via.interface].name) : Json()},
            {"origin", name_of(key.origin)},
            {"type", name_of(hop.type)},
            {"metric", key.metric},
            {"weight", hop.weight},
            {"mtu", hop.mtu != no_mtu_limit ? Json(hop.mtu) : Json()},
            {"active", is_active},
            {"dead", hop.is_dead}};
}

bool is_in_use(RouterControl& router, const Prefix& prefix, const NextHop& hop) {
    const RoutingTable::Group group = router.routing().group_of(prefix);
    return group && !hop.is_dead &&
           std::ranges::any_of(router.groups().active_in(group),
                               [&](const NextHop& each) { return each.leads_like(hop); });
}

/// Those of the connected subnets, or of one. Each has the router's own address as its next hop.
void add_connected_rows(Json& rows, RouterControl& router, const std::optional<Prefix>& only = {}) {
    const RouterInterfaces& interfaces = router.table().interfaces();
    for (const InterfaceId id : interfaces.ids()) {
        for (const InterfaceAddress& own : interfaces[id].addresses) {
            if (own.subnet && only.value_or(*own.subnet) == own.subnet) {
                const bool is_active = router.routing().hops_of({*own.subnet}).empty()
                                           ? bool{router.table().link_is_up[interfaces[id].port]}
                                           : is_in_use(router, *own.subnet, {.via = {{}, id}});
                rows.push_back(
                    route_row(interfaces, {*own.subnet}, {.via = {own.address(), id}}, is_active));
            }
        }
    }
}

/// Whether a route of Linux's says only what a connected row does.
bool repeats_an_address(RouterControl& router, const Prefix& prefix, const NextHop& hop) {
    return has_next_hop(hop.type) && !hop.has_gateway() && hop.mtu == no_mtu_limit &&
           std::ranges::count(router.table().interfaces()[hop.via.interface].addresses, prefix,
                              &InterfaceAddress::subnet) != 0;
}

void add_other_rows(Json& rows, RouterControl& router, const Prefix& prefix) {
    const RoutingTable& routing = router.routing();
    for (const auto& [key, entry] : routing.routes_to(prefix)) {
        if (key.origin == RouteOrigin::connected) {
            continue;
        }
        for (const NextHop& hop : router.groups().expand(entry.group->hops)) {
            if (key.origin != RouteOrigin::kernel || !repeats_an_address(router, prefix, hop)) {
                rows.push_back(route_row(router.table().interfaces(), key, hop,
                                         is_in_use(router, prefix, hop)));
            }
        }
    }
}

}  // namespace

Json report_routes(RouterControl& router, std::string_view cursor) {
    Json page{{"rows", Json::array()}};
    if (cursor.empty()) {
        add_connected_rows(page["rows"], router);
    }
    const RoutingTable::Entries& entries = router.routing().entries();
    auto entry = cursor.empty() ? entries.begin() : entries.lower_bound({parse_prefix(cursor)});
    for (size_t count = 0; entry != entries.end(); ++count) {
        const Prefix& prefix = entry->first.prefix;
        if (count != 0 && page["rows"].size() >= Subject::rows_per_page) {
            page["next"] = to_string(prefix);
            break;
        }
        add_other_rows(page["rows"], router, prefix);
        entry = router.routing().routes_to(prefix).end();
    }
    return page;
}

Json report_routes_to(RouterControl& router, std::string_view prefix) {
    Json rows = Json::array();
    for (const Prefix& each : parse_destinations(prefix)) {
        add_connected_rows(rows, router, each);
        add_other_rows(rows, router, each);
    }
    return rows;
}

Json report_route_for(RouterControl& router, std::string_view address) {
    const Address to = parse_ip(address);
    const std::optional<Prefix> prefix = router.routing().longest_match(to);
    // A policy may take some of its packets, or all.
    const bool is_claimed = router.table().is_claimed({to});
    const Json claim =
        route_row(router.table().interfaces(), {host_prefix(to), 0, RouteOrigin::kernel},
                  {.type = RouteType::to_linux}, true);
    if (!prefix && is_claimed) {
        return Json::array({claim});
    }
    if (!prefix) {
        throw std::runtime_error{fmt::format("there is no route to {}", address)};
    }
    const NextHops& implied = router.routing().hops_of({*prefix});
    if (!implied.empty() && !has_next_hop(implied[0].type)) {
        return Json::array({route_row(router.table().interfaces(), {*prefix}, implied[0], true)});
    }
    Json all = Json::array();
    add_connected_rows(all, router, prefix);
    add_other_rows(all, router, *prefix);
    Json active = Json::array();
    std::ranges::copy_if(all, std::back_inserter(active),
                         [](const Json& row) { return row["active"] == true; });
    Json rows = active.empty() ? all : active;
    if (is_claimed) {
        rows.insert(rows.begin(), claim);
    }
    return rows;
}

Json report_addresses(RouterControl& router) {
    Json rows = Json::array();
    const RouterInterfaces& interfaces = router.table().interfaces();
    for (const RouterInterface& interface : interfaces) {
        for (const InterfaceAddress& own : interface.addresses) {
            rows.push_back({{"address", to_string(own.prefix)},
                            {"interface", interface.name},
                            {"origin", own.origin == RouteOrigin::connected ? "automatic"
                                                                            : name_of(own.origin)},
                            {"mac", to_string(own.virtual_mac.value_or(interface.mac))},
                            {"twin", interface.has_twin() ? Json(interface.twin) : Json()}});
        }
    }
    for (const Address& address : interfaces.loopback) {
        rows.push_back({{"address", to_string(host_prefix(address))},
                        {"interface", Json()},
                        {"origin", name_of(RouteOrigin::kernel)},
                        {"mac", Json()},
                        {"twin", Json()}});
    }
    return rows;
}

Json report_neighbors(RouterControl& router, std::string_view cursor, TimePoint now) {
    constexpr std::array states{"incomplete", "reachable", "stale", "probe", "failed", "permanent"};
    const RouterInterfaces& interfaces = router.table().interfaces();
    Json page{{"rows", Json::array()}};
    const auto& entries = router.neighbors().entries();
    for (auto entry = cursor.empty()
                          ? entries.begin()
                          : entries.lower_bound(parse_known_neighbor(interfaces, cursor));
         entry != entries.end(); ++entry) {
        const auto& [neighbor, about] = *entry;
        const std::string& interface = interfaces[neighbor.interface].name;
        if (page["rows"].size() == Subject::rows_per_page) {
            page["next"] = to_string(neighbor.address) + '%' + interface;
            break;
        }
        const std::optional<Mac> mac = router.table().neighbors.mac(about.id);
        page["rows"].push_back(
            {{"address", to_string(neighbor.address)},
             {"interface", interface},
             {"mac", mac ? Json(to_string(*mac)) : Json()},
             {"state",
              about.since == TimePoint{} && !mac ? "unused" : states[index_of(about.state)]},
             {"age_s", (now - about.since) / std::chrono::seconds{1}}});
    }
    return page;
}

}  // namespace surplus

#include "control/router/router_control.hpp"

#include <fmt/core.h>

#include "control/config_values.hpp"
#include "os/random.hpp"

namespace surplus {
namespace {

/// Adds what only the ports can tell: the MAC address, and the link-local address made from it.
RouterConfig with_link_addresses(const RouterConfig& config, const Ports& ports) {
    RouterConfig names;
    names.interfaces = config.interfaces;
    for (RouterInterface& interface : names.interfaces) {
        const Port& port = *ports[interface.port];
        interface.mac = port.mac();
        const Address link_local = link_local_address(interface.mac);
        interface.check_mtu(port.mtu());
        if (interface.has_ipv6() && !interface.owns(link_local)) {
            interface.addresses.push_back({link_local, 64});
        }
    }
    return names;
}

}  // namespace

RouterControl::RouterControl(const RouterConfig& config, const Ports& ports, HandoffRings& rings,
                             Rcu& rcu, Context& context)
    : names_(with_link_addresses(config, ports)),
      table_(names_.interfaces),
      neighbors_(table_, rings, rcu, context),
      routing_(table_, neighbors_, rcu),
      context_(context) {
    table_.ecmp_seed = random_value<u32>();
    configure(config);
}

void RouterControl::configure(const RouterConfig& config) {
    // Room for the static neighbours is found first, so that a failure changes nothing.
    NeighborCache::Pins room{neighbors_};
    for (const auto& [neighbor, mac] : config.neighbors) {
        room.add(neighbor);
    }
    routing_.replace(config.routes);

    for (const Neighbor& neighbor : neighbors_.permanent()) {
        if (!config.neighbors.contains(neighbor)) {
            neighbors_.forget(neighbor);
        }
    }
    for (const auto& [neighbor, mac] : config.neighbors) {
        neighbors_.set_permanent(neighbor, mac);
    }
}

void RouterControl::add_route(std::string_view text) {
    Routes added;
    names_.parse_route(text, added);
    for (const auto& [prefix, via] : added) {
        RoutingTable::Gateways gateways = routing_.gateways_of(prefix);
        if (const auto at = std::ranges::lower_bound(gateways, via);
            at == gateways.end() || *at != via) {
            gateways.insert(at, via);
            routing_.set(prefix, gateways);
        }
    }
}

void RouterControl::delete_route(std::string_view text) {
    Routes named;
    if (subject_of(text) != text) {
        names_.parse_route(text, named);
    } else {
        for (const Family family : {Family::ipv4, Family::ipv6}) {
            named.push_back({parse_destination(text, family), {}});
        }
    }
    bool found = false;
    for (const Route& route : named) {
        RoutingTable::Gateways gateways = routing_.gateways_of(route.prefix);
        if (std::erase_if(gateways, [&](const Neighbor& via) {
                return via == route.via || route.via == Neighbor{};
            }) != 0) {
            routing_.set(route.prefix, gateways);
            found = true;
        }
    }
    if (!found) {
        throw std::runtime_error{fmt::format("there is no route {}", text)};
    }
}

void RouterControl::add_neighbor(std::string_view text) {
    const auto [neighbor, mac] = names_.parse_static_neighbor(text);
    const std::vector<Neighbor> others = neighbors_.permanent();
    RouterConfig::check_static_neighbors(others.size() +
                                         !std::ranges::binary_search(others, neighbor));
    neighbors_.set_permanent(neighbor, mac);
}

void RouterControl::delete_neighbor(std::string_view text) {
    if (!neighbors_.forget(names_.parse_neighbor(subject_of(text)))) {
        throw std::runtime_error{fmt::format("there is no neighbour {}", text)};
    }
}

Json RouterControl::report_routes(std::string_view cursor, size_t page_size) const {
    Json page{{"rows", Json::array()}};
    const auto add = [&](const Prefix& prefix, std::string_view kind, const Json& via,
                         const RouterInterface& interface) {
        page["rows"].push_back({{"prefix", to_string(prefix)},
                                {"kind", kind},
                                {"via", via},
                                {"interface", interface.name}});
    };
    for (const RouterInterface& interface :
         cursor.empty() ? std::span{names_.interfaces} : std::span<const RouterInterface>{}) {
        for (const Prefix& own : interface.addresses) {
            add(own.network(), "connected", to_string(own.address), interface);
        }
    }
    const Routes& routes = routing_.routes();
    auto route = cursor.empty()
                     ? routes.begin()
                     : std::ranges::lower_bound(routes, parse_prefix(cursor), {}, &Route::prefix);
    for (size_t count = 0; route != routes.end(); ++route, ++count) {
        if (count >= page_size && route->prefix != route[-1].prefix) {
            page["next"] = to_string(route->prefix);
            break;
        }
        add(route->prefix, "static", to_string(route->via.address),
            names_.interfaces[route->via.interface]);
    }
    return page;
}

Json RouterControl::report_neighbors(std::string_view cursor, size_t page_size) const {
    constexpr std::array states{"incomplete", "reachable", "stale", "probe", "failed", "permanent"};
    Json page{{"rows", Json::array()}};
    const auto& entries = neighbors_.entries();
    for (auto entry = cursor.empty() ? entries.begin()
                                     : entries.lower_bound(names_.parse_neighbor(cursor));
         entry != entries.end(); ++entry) {
        const auto& [neighbor, about] = *entry;
        if (page["rows"].size() == page_size) {
            page["next"] = names_.to_string(neighbor);
            break;
        }
        const std::optional<Mac> mac = table_.neighbors.mac(about.id);
        page["rows"].push_back({{"address", to_string(neighbor.address)},
                                {"interface", names_.interfaces[neighbor.interface].name},
                                {"mac", mac ? Json(to_string(*mac)) : Json()},
                                {"state", about.since == TimePoint{} && !mac
                                              ? "unused"
                                              : states[static_cast<size_t>(about.state)]},
                                {"age_s", (context_.now - about.since) / std::chrono::seconds{1}}});
    }
    return page;
}

}  // namespace surplus

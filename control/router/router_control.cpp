#include "control/router/router_control.hpp"

#include <fmt/core.h>

#include "control/runtime.hpp"
#include "nodes/router/counters.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

/// Whether `route del` with `named` means `hop`. An interface alone stands for all next hops on it.
bool is_meant(const NextHop& hop, const NextHop& named) noexcept {
    return hop.leads_like(named) ||
           (has_next_hop(hop.type) && has_next_hop(named.type) && !named.has_gateway() &&
            hop.via.interface == named.via.interface);
}

bool is_operators(RouteOrigin origin) noexcept {
    return origin == RouteOrigin::command || origin == RouteOrigin::configuration;
}

}  // namespace

RouterControl::RouterControl(RouterConfig config, Runtime& runtime)
    : runtime_(runtime),
      table_(runtime.ports, runtime.rcu),
      neighbors_(table_, runtime.rings, runtime.rcu, runtime.control),
      groups_(table_, neighbors_, runtime.rcu),
      announcer_(table_, runtime.ports, runtime.rings, runtime.control),
      interfaces_(table_, runtime.ports, routing_, groups_, announcer_) {
    const bool has_twins = std::ranges::any_of(config.interfaces, &RouterInterface::has_twin);
    configure(std::move(config));
    if (has_twins) {
        linux_.emplace(runtime, table_, interfaces_, routing_, groups_, static_neighbors_);
    }
    poll_links();
    runtime.punts.add(need::neighbor_discovery,
                      [this](Packet& packet) { take_link_message(packet); });
    runtime.punts.add(need::linux_stack, [this](Packet& packet) { linux_->take(packet); });
    runtime.punts.add(need::resolution, [this](Packet& packet) { neighbors_.hold(packet); });
}

void RouterControl::configure(RouterConfig config) {
    // The configuration numbers its interfaces by itself, and commands may have added others.
    RouterInterfaces given = interfaces_.given();
    RouterInterfaces next = given;
    IdVector<InterfaceId, InterfaceId> ids;
    for (RouterInterface& interface : next) {
        interface.addresses.clear();
    }
    for (const RouterInterface& interface : config.interfaces) {
        ids.push_back(enter_interface(next, interface));
        next[ids.back()].addresses = interface.addresses;
    }
    for (const InterfaceId id : given.ids()) {
        for (const InterfaceAddress& own : given[id].addresses) {
            if (own.origin == RouteOrigin::command && !next[id].owns(own.address())) {
                surplus::add_address(next, id, own);
            }
        }
    }
    interfaces_.extend(next);

    Changes changes;
    each_prefix_and_metric(config.routes, [&](const Prefix& prefix, u32 metric, NextHops& hops) {
        for (NextHop& hop : hops) {
            hop.via.interface = has_next_hop(hop.type) ? ids[hop.via.interface] : InterfaceId{};
        }
        std::ranges::sort(hops);
        if (!replacements_.contains({prefix, metric, RouteOrigin::command})) {
            changes.push_back(routing_.change({prefix, metric, RouteOrigin::configuration}, hops));
        }
    });
    config.routes = Routes{};
    NeighborMacs macs;
    for (const auto& [neighbor, mac] : config.neighbors) {
        macs[{neighbor.address, ids[neighbor.interface]}] = mac;
    }
    const NeighborCache::Pins room = static_neighbors_.reserve(RouteOrigin::configuration, macs);
    const Fib::Reservation tables =
        routing_.reserve(changes, routing_.count(RouteOrigin::configuration));
    set_addresses(std::move(next));

    // Nothing is refused from here on.
    static_neighbors_.replace(RouteOrigin::configuration, std::move(macs));
    routing_.mark_stale(RouteOrigin::configuration);
    routing_.commit(changes);
    routing_.sweep(RouteOrigin::configuration, SIZE_MAX);
}

void RouterControl::set_addresses(RouterInterfaces given) {
    for (const RouterInterface& interface : given) {
        interface.check_mtu(runtime_.ports[interface.port]->mtu());
    }
    const RouterInterfaces before = interfaces_.given();
    interfaces_.extend(given);
    if (linux_) {
        linux_->twins().set_addresses(given);
    }
    try {
        interfaces_.set_given(std::move(given));
    } catch (const std::exception&) {
        if (linux_) {
            linux_->twins().set_addresses(before);
        }
        throw;
    }
    catch_up_with_linux();
}

Routes RouterControl::parse_routes(std::string_view text) const {
    Routes routes;
    RouteText{table_.interfaces(), text}.add_to(routes);
    sort_routes(routes);
    const Prefix& prefix = routes.front().prefix;
    if (!routing_.hops_of({prefix}).empty()) {
        throw UsageError{fmt::format("{} is connected, or the router's own", to_string(prefix))};
    }
    return routes;
}

void RouterControl::add_route(std::string_view text) {
    Changes changes;
    each_prefix_and_metric(
        parse_routes(text), [&](const Prefix& prefix, u32 metric, NextHops hops) {
            const auto keep_those_of = [&](RouteOrigin origin) {
                for (const NextHop& old : routing_.hops_of({prefix, metric, origin})) {
                    if (std::ranges::none_of(
                            hops, [&](const NextHop& hop) { return hop.leads_like(old); })) {
                        hops.push_back(old);
                    }
                }
                std::ranges::sort(hops);
            };
            keep_those_of(RouteOrigin::command);
            const NextHops own = hops;
            keep_those_of(RouteOrigin::configuration);
            check_next_hops(prefix, hops);
            changes.push_back(routing_.change({prefix, metric, RouteOrigin::command}, own));
        });
    routing_.apply(changes);
}

void RouterControl::replace_route(std::string_view text) {
    Changes changes;
    each_prefix_and_metric(
        parse_routes(text), [&](const Prefix& prefix, u32 metric, const NextHops& hops) {
            changes.push_back(routing_.change({prefix, metric, RouteOrigin::command}, hops));
            changes.push_back(routing_.change({prefix, metric, RouteOrigin::configuration}, {}));
        });
    routing_.apply(changes);
    for (const auto& [key, group] : changes) {
        if (group) {
            replacements_.insert(key);
        }
    }
}

void RouterControl::delete_route(std::string_view text) {
    const RouteText named{table_.interfaces(), text, RouteText::Purpose::deletion};
    std::vector<bool> is_found(named.hops.size());
    std::string_view owner;
    Changes changes;
    for (const Prefix& prefix : parse_destinations(named.destination)) {
        for (const auto& [key, entry] : routing_.routes_to(prefix)) {
            if (!is_operators(key.origin)) {
                owner = key.origin == RouteOrigin::kernel
                            ? "; Linux's are deleted with `ip route`"
                            : "; a connected subnet goes with its address";
                continue;
            }
            NextHops rest = entry.group->hops;
            const auto is_named = [&](const NextHop& hop) {
                bool is_any = named.hops.empty();
                for (size_t i = 0; i < named.hops.size(); ++i) {
                    if (is_meant(hop, named.hops[i])) {
                        is_any = is_found[i] = true;
                    }
                }
                return is_any;
            };
            if (named.metric.value_or(key.metric) == key.metric &&
                std::erase_if(rest, is_named) != 0) {
                changes.push_back(routing_.change(key, rest));
            }
        }
    }
    if (changes.empty() || std::ranges::count(is_found, false) != 0) {
        throw std::runtime_error{fmt::format("there is no route {}{}", text, owner)};
    }
    routing_.apply(changes);
    for (const auto& [key, group] : changes) {
        if (!group) {
            replacements_.erase(key);
        }
    }
}

void RouterControl::add_address(std::string_view text) {
    const AddressText added{runtime_.config, table_.interfaces(), text};
    for (const RouterInterface& interface : table_.interfaces()) {
        for (const InterfaceAddress& own : interface.addresses) {
            const bool clashes =
                interface.name == added.interface.name
                    ? own.address() == added.address.address
                    : !is_link_local(own.address()) && overlap(own.prefix, added.address);
            if (own.origin == RouteOrigin::kernel && clashes) {
                throw UsageError{fmt::format("{} overlaps {}, which Linux has on {}",
                                             to_string(added.address), to_string(own.prefix),
                                             interface.twin)};
            }
        }
    }
    RouterInterfaces next = interfaces_.given();
    surplus::add_address(next, enter_interface(next, added.interface),
                         {added.address, RouteOrigin::command});
    set_addresses(std::move(next));
}

void RouterControl::delete_address(std::string_view text) {
    const AddressText named{runtime_.config, table_.interfaces(), text};
    RouterInterfaces next = interfaces_.given();
    const std::optional<InterfaceId> id = next.find(named.interface.name);
    if (!id || std::erase_if(next[*id].addresses, [&](const InterfaceAddress& own) {
                   return own.prefix == named.address;
               }) == 0) {
        throw std::runtime_error{fmt::format(
            "{} has been given no address {}{}", named.interface.name, to_string(named.address),
            id && next[*id].has_twin() ? "; Linux's are deleted with `ip address`" : "")};
    }
    set_addresses(std::move(next));
}

void RouterControl::add_neighbor(std::string_view text) {
    const auto [neighbor, mac] = parse_static_neighbor(table_.interfaces(), text);
    static_neighbors_.add(neighbor, mac);
}

void RouterControl::delete_neighbor(std::string_view text) {
    if (!static_neighbors_.forget(parse_known_neighbor(table_.interfaces(), subject_of(text)))) {
        throw std::runtime_error{fmt::format("there is no neighbour {}", text)};
    }
}

/// ARP, neighbour discovery or an MLD query. Linux and the neighbour cache both learn from the
/// first two.
void RouterControl::take_link_message(Packet& packet) {
    const RouterInterface& ingress = table_.interfaces()[routing_of(packet).ingress];
    if (is_mld_query(packet.frame(), packet.headers)) {
        return ingress.has_twin() ? linux_->take(packet) : announcer_.answer(packet);
    }
    if (ingress.has_twin()) {
        linux_->twins().copy_to_linux(packet, ingress);
    }
    neighbors_.receive(packet);
}

void RouterControl::poll_links() {
    // Only where a route has another next hop is it worth asking a device so often.
    const bool is_urgent = groups_.has_alternatives();
    next_poll_ = runtime_.control.now + (is_urgent ? 25ms : 100ms);
    for (const PortId id : runtime_.ports.ids()) {
        const Port& port = *runtime_.ports[id];
        const bool is_up = is_urgent ? port.poll_link() : port.link_up();
        const bool was_up = table_.link_is_up[id];
        table_.link_is_up[id] = is_up;
        if (is_up && !was_up) {
            announcer_.announce(id);
        }
        if (linux_) {
            linux_->twins().set_carrier(id, is_up);
        }
    }
    if (linux_) {
        linux_->twins().follow_ports();
    }
}

void RouterControl::catch_up_with_linux() {
    if (linux_) {
        linux_->catch_up();
    }
}

TimePoint RouterControl::serve() {
    if (runtime_.control.now >= next_poll_) {
        poll_links();
    }
    const TimePoint next = std::min(
        {next_poll_, linux_ ? linux_->serve() : never, neighbors_.serve(), announcer_.serve()});
    table_.fib.reclaim();
    groups_.reclaim();
    return next;
}

}  // namespace surplus

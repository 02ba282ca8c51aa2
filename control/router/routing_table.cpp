#include "control/router/routing_table.hpp"

#include <future>

#include "os/log.hpp"

namespace surplus {
namespace {

/// So that adding a route to a full table does not move all of it.
constexpr size_t spare_entries = 4096;
constexpr auto by_prefix = &std::pair<Prefix, Fib::Value>::first;

/// Interfaces have the first values after the special ones, one each for their subnets.
Fib::Value connected_value(size_t interface) noexcept {
    return static_cast<Fib::Value>(index_of(NextHops::first_forwarding) + interface);
}

std::map<Prefix, Fib::Value> implied_routes(const RouterInterfaces& interfaces) {
    std::map<Prefix, Fib::Value> implied;
    for (const InterfaceId id : interfaces.ids()) {
        for (const Prefix& own : interfaces[id].addresses) {
            if (is_link_local(own.address)) {
                continue;
            }
            const auto longest = static_cast<u8>(8 * address_size(own.address.family));
            implied[own.network()] = connected_value(index_of(id));
            if (own.address.family == Family::ipv4 && own.length < 31) {
                Address broadcast = own.address;  // RFC 2644: not forwarded
                edit<Be32>(broadcast.octets) = view<Be32>(broadcast.octets) | ~0U >> own.length;
                implied[{broadcast, longest}] = NextHops::martian;
            }
            implied[{own.address, longest}] = NextHops::local;
        }
    }
    for (const auto& [prefix, is_local] : special_prefixes) {
        implied[prefix] = is_local ? NextHops::local : NextHops::martian;
    }
    return implied;
}

}  // namespace

RoutingTable::RoutingTable(ForwardingTable& table, NeighborCache& neighbors, Rcu& rcu)
    : table_(table), neighbors_(neighbors), rcu_(rcu) {
    std::ranges::copy(implied_routes(table.interfaces), std::back_inserter(fixed_));
    for (const InterfaceId id : table.interfaces.ids()) {
        table.next_hops[index_of(connected_value(index_of(id)))] = {
            1, {Hop{table.interfaces[id].port, id, no_neighbor}}};
    }
    for (size_t value = Fib::values - 1;
         value >= index_of(connected_value(table.interfaces.size())); --value) {
        free_values_.push_back(static_cast<Fib::Value>(value));
    }
}

size_t RoutingTable::memory(const RouterConfig& config) {
    Fib::Size size;
    for (const auto& [prefix, value] : implied_routes(config.interfaces)) {
        size.add(prefix);
    }
    for (const Route& route : config.routes) {
        size.add(route.prefix);
    }
    return 2 * size.memory();
}

Fib::Value RoutingTable::value_for(const Gateways& gateways) {
    if (const auto known = values_.find(gateways); known != values_.end()) {
        return known->second.value;
    }
    if (free_values_.empty()) {
        throw UsageError{
            fmt::format("there can be {} different sets of next hops", values_.size())};
    }
    NextHops next{};
    NeighborCache::Pins pins{neighbors_};
    for (const Neighbor& gateway : gateways) {
        next.hops[next.count++] = {table_.interfaces[gateway.interface].port, gateway.interface,
                                   pins.add(gateway)};
    }
    const Fib::Value value = free_values_.back();
    values_.emplace(gateways, InUse{value, std::move(pins)});
    free_values_.pop_back();
    table_.next_hops[index_of(value)] = next;
    return value;
}

RoutingTable::Contents RoutingTable::contents_for(const Routes& routes) {
    Contents routed;
    routed.reserve(routes.size());
    Gateways gateways;
    for (size_t i = 0; i < routes.size(); ++i) {
        gateways.push_back(routes[i].via);
        if (i + 1 == routes.size() || routes[i + 1].prefix != routes[i].prefix) {
            routed.emplace_back(routes[i].prefix, value_for(gateways));
            gateways.clear();
        }
    }
    Contents all;
    all.reserve(fixed_.size() + routed.size() + spare_entries);
    std::ranges::set_union(fixed_, routed, std::back_inserter(all), {}, by_prefix, by_prefix);
    return all;
}

void RoutingTable::free_unused_values() {
    std::vector<bool> used(Fib::values);
    for (const auto& [prefix, value] : contents_) {
        used[index_of(value)] = true;
    }
    std::erase_if(values_, [&](const auto& entry) {
        const Fib::Value value = entry.second.value;
        if (!used[index_of(value)]) {
            free_values_.push_back(value);
        }
        return !used[index_of(value)];
    });
}

/// Leaves `fib` null if it throws.
void RoutingTable::update(std::unique_ptr<Fib>& fib, const Contents& changes,
                          const Contents& whole) {
    const auto apply = [](Fib& to, const Contents& entries) {
        return std::ranges::all_of(
            entries, [&](const auto& entry) { return to.set(entry.first, entry.second); });
    };
    if (fib && apply(*fib, changes)) {
        return;
    }
    fib.reset();
    Fib::Size size;
    for (const auto& [prefix, value] : whole) {
        size.add(prefix);
    }
    auto fresh = std::make_unique<Fib>(size);
    if (!apply(*fresh, whole)) {
        throw std::runtime_error{"DPDK's FIB refused a route"};
    }
    fib = std::move(fresh);
}

void RoutingTable::replace(Routes routes) {
    Contents contents;
    Contents changes;
    try {
        contents = contents_for(routes);
        if (active_) {
            std::ranges::set_difference(contents_, contents, std::back_inserter(changes), {},
                                        by_prefix, by_prefix);
            std::ranges::for_each(changes,
                                  [](auto& removed) { removed.second = NextHops::no_route; });
            std::ranges::set_difference(contents, contents_, std::back_inserter(changes));
        }
        if (!active_) {
            // At the start nobody reads either FIB, so the two are filled side by side.
            auto other =
                std::async(std::launch::async, [&] { update(active_, changes, contents); });
            update(spare_, changes, contents);
            other.get();
        } else {
            update(spare_, changes, contents);
        }
    } catch (const std::exception&) {
        free_unused_values();
        throw;
    }
    routes_ = std::move(routes);
    contents_ = std::move(contents);
    routes_.reserve(routes_.size() + spare_entries);
    publish(changes);
}

RoutingTable::Gateways RoutingTable::gateways_of(const Prefix& prefix) const {
    Gateways gateways;
    for (const Route& route : std::ranges::equal_range(routes_, prefix, {}, &Route::prefix)) {
        gateways.push_back(route.via);
    }
    return gateways;
}

/// Puts a prefix's value into the contents, and returns the one it had.
Fib::Value RoutingTable::set_value(const Prefix& prefix, Fib::Value value) {
    auto entry = std::ranges::lower_bound(contents_, prefix, {}, by_prefix);
    if (entry == contents_.end() || entry->first != prefix) {
        entry = contents_.emplace(entry, prefix, NextHops::no_route);
    }
    const Fib::Value before = std::exchange(entry->second, value);
    if (value == NextHops::no_route) {
        contents_.erase(entry);
    }
    return before;
}

void RoutingTable::set(const Prefix& prefix, const Gateways& gateways) {
    if (std::ranges::binary_search(fixed_, prefix, {}, by_prefix)) {
        throw UsageError{fmt::format("{} is connected, or the router's own", to_string(prefix))};
    }
    const auto old = std::ranges::equal_range(routes_, prefix, {}, &Route::prefix);
    check_next_hop_count(prefix, gateways.size());
    check_route_count(routes_.size() - old.size() + gateways.size());
    const Contents change{{prefix, gateways.empty() ? NextHops::no_route : value_for(gateways)}};
    const Fib::Value before = set_value(prefix, change.front().second);
    try {
        update(spare_, change, contents_);
    } catch (const std::exception&) {
        set_value(prefix, before);
        free_unused_values();
        throw;
    }
    auto at = routes_.erase(old.begin(), old.end());
    for (const Neighbor& gateway : gateways) {
        at = routes_.insert(at, {prefix, gateway}) + 1;
    }
    publish(change);
}

/// The spare FIB has had `changes`.
void RoutingTable::publish(const Contents& changes) {
    std::swap(active_, spare_);
    table_.fib.store(active_.get(), std::memory_order_release);
    rcu_.synchronize();
    free_unused_values();
    try {
        update(spare_, changes, contents_);
    } catch (const std::exception& error) {
        log("{}", error.what());  // the change stands, and the next one tries again
    }
}

}  // namespace surplus

#include "control/router/routing_table.hpp"

#include "control/router/route_text.hpp"

namespace surplus {

namespace {

using RouteEntry = RoutingTable::Entries::value_type;

/// The next hops of a prefix's routes, in ranks. The routes are alive, and the best is first.
NextHops merge(std::span<const RouteEntry* const> routes) {
    constexpr u8 most_ranks = 8;
    NextHops all;
    u8 rank = 0;
    for (size_t i = 0; i < routes.size() && (i == 0 || has_next_hop(all.back().type)); ++i) {
        const RouteKey& key = routes[i]->first;
        const NextHops& hops = routes[i]->second.group->hops;
        const auto shares_with = [&](const RouteKey& before) {
            return key.metric == before.metric && before.origin == RouteOrigin::command &&
                   key.origin == RouteOrigin::configuration && has_next_hop(hops[0].type);
        };
        if (i != 0 && !shares_with(routes[i - 1]->first) && ++rank == most_ranks) {
            break;
        }
        for (NextHop hop : hops) {
            hop.rank = rank;
            if (!hop.is_dead && std::ranges::none_of(all, [&](const NextHop& each) {
                    return each.leads_like(hop);
                })) {
                all.push_back(hop);
            }
        }
    }
    std::ranges::sort(all);
    return all;
}

}  // namespace

NextHops hops_for(const Prefix& prefix, NextHops hops, const RouterInterfaces& interfaces) {
    const bool is_link_scoped =
        prefix.length >= ipv4_link_local.length && ipv4_link_local.contains(prefix.address);
    for (NextHop& hop : hops) {
        if (hop.type == RouteType::unicast) {
            hop.type = is_link_scoped ? RouteType::link_scoped : hop.type;
            hop.is_for_ipv6 = prefix.address.family == Family::ipv6 &&
                              (hop.object != 0 || interfaces[hop.via.interface].has_twin());
        }
    }
    return hops;
}

RoutingTable::Change RoutingTable::change(const RouteKey& key, const NextHops& hops) {
    return {key,
            hops.empty() ? nullptr : groups_.get(hops_for(key.prefix, hops, table_.interfaces()))};
}

const RoutingTable::Group& RoutingTable::to_linux() {
    if (!to_linux_) {
        to_linux_ = groups_.get({{.type = RouteType::to_linux}});
    }
    return to_linux_;
}

Fib::Reservation RoutingTable::reserve(Batch batch, size_t leaving) {
    size_t routes = entries_.size() - count(RouteOrigin::connected) - leaving;
    // Only near the limit is it worth a search to tell a change from an addition.
    const bool counts_all = leaving != 0 || routes + batch.size() <= max_routes;
    size_t tables = 0;
    for (const auto& [key, group] : batch) {
        if (group) {
            routes +=
                key.origin != RouteOrigin::connected && (counts_all || !entries_.contains(key));
            tables += Fib::tables_for(key.prefix);
        }
    }
    check_route_count(routes);
    return fib_.reserve(tables);
}

// Additions come first, so that a prefix whose route is exchanged is never without one.
void RoutingTable::commit(Batch batch) {
    for (const auto& [key, group] : batch) {
        if (group) {
            set(key, group);
        }
    }
    for (const auto& [key, group] : batch) {
        if (const auto entry = group ? entries_.end() : entries_.find(key);
            entry != entries_.end()) {
            remove(entry);
        }
    }
}

void RoutingTable::set(const RouteKey& key, const Group& group) {
    OriginState& origin = origins_[key.origin];
    const auto position = entries_.try_emplace(hint_, key, Entry{nullptr, origin.generation});
    hint_ = std::next(position);
    Entry& entry = position->second;
    const bool is_new = !entry.group;
    origin.count += is_new;
    routes_as_long_as(key.prefix) += is_new;
    origin.stale -= std::exchange(entry.generation, origin.generation) != origin.generation;
    if (entry.group != group) {
        entry.group = group;
        const bool is_first =
            position == entries_.begin() || !is_route_to(std::prev(position), key.prefix);
        install(is_first ? position : entries_.lower_bound({key.prefix}));
    }
}

void RoutingTable::remove(Entries::const_iterator entry) {
    const Prefix prefix = entry->first.prefix;
    OriginState& origin = origins_[entry->first.origin];
    --origin.count;
    --routes_as_long_as(prefix);
    origin.stale -= entry->second.generation != origin.generation;
    hint_ = entries_.erase(entry);
    if (const auto first = entries_.lower_bound({prefix}); is_route_to(first, prefix)) {
        install(first);
    } else {
        merged_.erase(prefix);
        uninstall(prefix);
    }
}

/// `first` is the first route to its prefix.
void RoutingTable::install(Entries::const_iterator first) {
    const Prefix& prefix = first->first.prefix;
    const bool is_alone =
        !is_route_to(std::next(first), prefix) && is_alive(first->second.group->hops);
    Group group = is_alone ? first->second.group : choose(first);
    fib_.set_route_count(entries_.size());
    group ? fib_.set(prefix, group->value) : uninstall(prefix);
    if (is_alone) {
        merged_.erase(prefix);
    } else {
        merged_.insert_or_assign(prefix, std::move(group));
    }
}

void RoutingTable::uninstall(const Prefix& prefix) {
    const std::optional<Prefix> cover = longest_match(prefix.address, prefix.length);
    fib_.set_route_count(entries_.size());
    fib_.remove(prefix, cover ? Fib::Match{group_of(*cover)->value, cover->length} : Fib::Match{});
}

/// Null if all routes to the prefix are dead.
RoutingTable::Group RoutingTable::choose(Entries::const_iterator first) {
    constexpr size_t most_looked_at = 64;  // so that a change takes no longer for more metrics
    const Prefix& prefix = first->first.prefix;
    std::vector<const RouteEntry*> routes;
    auto entry = first;
    for (size_t left = most_looked_at; left != 0 && is_route_to(entry, prefix); --left, ++entry) {
        if (is_alive(entry->second.group->hops)) {
            routes.push_back(&*entry);
        }
    }
    if (routes.empty()) {
        return is_route_to(entry, prefix) ? to_linux_ : nullptr;
    }
    if (first->first.origin == RouteOrigin::connected && routes.front() != &*first) {
        std::ranges::stable_partition(
            routes, [](const auto* route) { return route->first.origin == RouteOrigin::kernel; });
    }
    try {
        return routes.size() > 1 ? groups_.get(merge(routes)) : routes.front()->second.group;
    } catch (const std::runtime_error&) {
        return routes.front()->second.group;  // with no room for another group, it serves alone
    }
}

void RoutingTable::mark_stale(RouteOrigin origin) noexcept {
    OriginState& state = origins_[origin];
    state = {state.generation + 1, state.count, state.count};
}

bool RoutingTable::sweep(RouteOrigin origin, size_t limit) {
    OriginState& state = origins_[origin];
    auto entry = entries_.lower_bound(state.sweep_from);
    for (; state.stale != 0 && entry != entries_.end() && limit != 0; --limit) {
        const auto here = entry++;
        if (here->first.origin == origin && here->second.generation != state.generation) {
            remove(here);
        }
    }
    state.sweep_from = entry != entries_.end() ? entry->first : RouteKey{};
    return state.stale == 0;
}

const NextHops& RoutingTable::hops_of(const RouteKey& key) const {
    static const NextHops none;
    const auto entry = entries_.find(key);
    return entry != entries_.end() ? entry->second.group->hops : none;
}

std::ranges::subrange<RoutingTable::Entries::const_iterator> RoutingTable::routes_to(
    const Prefix& prefix) const {
    return {entries_.lower_bound({prefix}),
            entries_.upper_bound({prefix, UINT32_MAX, RouteOrigin::kernel})};
}

RoutingTable::Group RoutingTable::group_of(const Prefix& prefix) const {
    if (const auto merged = merged_.find(prefix); merged != merged_.end()) {
        return merged->second;
    }
    const auto first = entries_.lower_bound({prefix});
    return is_route_to(first, prefix) ? first->second.group : nullptr;
}

std::optional<Prefix> RoutingTable::longest_match(const Address& address, size_t limit) const {
    for (size_t length = std::min(limit, 8 * address_size(address.family) + 1); length-- != 0;) {
        if (lengths_[address.family][length] != 0) {
            const Prefix prefix = Prefix{address, static_cast<u8>(length)}.network();
            if (group_of(prefix)) {
                return prefix;
            }
        }
    }
    return std::nullopt;
}

}  // namespace surplus

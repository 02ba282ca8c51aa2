#include "control/router/routing_table.hpp"

#include "control/router/route_text.hpp"

namespace surplus {

RoutingTable::Change RoutingTable::change(const RouteKey& key, const NextHops& hops) {
    if (hops.empty()) {
        return {key, nullptr};
    }
    if (key.prefix.length < ipv4_link_local.length ||
        !ipv4_link_local.contains(key.prefix.address)) {
        return {key, groups_.get(hops)};
    }
    NextHops scoped = hops;
    for (NextHop& hop : scoped) {
        hop.type = hop.type == RouteType::unicast ? RouteType::link_scoped : hop.type;
    }
    return {key, groups_.get(scoped)};
}

void RoutingTable::reserve(Batch batch, size_t leaving) {
    size_t routes = entries_.size() - count(RouteOrigin::connected) - leaving;
    size_t tables = 0;
    for (const auto& [key, group] : batch) {
        if (group) {
            routes +=
                key.origin != RouteOrigin::connected && (leaving != 0 || !entries_.contains(key));
            tables += Fib::tables_for(key.prefix);
        }
    }
    check_route_count(routes);
    fib_.reserve(tables);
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
    const auto [position, is_new] = entries_.try_emplace(key, Entry{nullptr, origin.generation});
    Entry& entry = position->second;
    origin.count += is_new;
    routes_as_long_as(key.prefix) += is_new;
    origin.stale -= std::exchange(entry.generation, origin.generation) != origin.generation;
    if (entry.group != group) {
        entry.group = group;
        install(first_like(position));
    }
}

void RoutingTable::remove(Entries::const_iterator entry) {
    const Prefix prefix = entry->first.prefix;
    OriginState& origin = origins_[entry->first.origin];
    --origin.count;
    --routes_as_long_as(prefix);
    origin.stale -= entry->second.generation != origin.generation;
    entries_.erase(entry);
    fib_.set_route_count(entries_.size());
    if (const auto others = routes_to(prefix); !others.empty()) {
        install(others.begin());
    } else if (const std::optional<Prefix> cover = longest_match(prefix.address, prefix.length)) {
        fib_.remove(prefix, {group_of(*cover)->value, cover->length});
    } else {
        fib_.remove(prefix, {});
    }
}

/// `first` is the best route to its prefix.
void RoutingTable::install(Entries::const_iterator first) {
    const Prefix& prefix = first->first.prefix;
    fib_.set_route_count(entries_.size());
    Group merged;
    try {
        merged = is_route_to(std::next(first), prefix) ? groups_.get(merge(first)) : nullptr;
    } catch (const std::runtime_error&) {
        merged = nullptr;  // with no room for another group, the best route serves alone
    }
    fib_.set(prefix, (merged ? merged : first->second.group)->value);
    if (merged) {
        merged_.insert_or_assign(prefix, std::move(merged));
    } else {
        merged_.erase(prefix);
    }
}

NextHops RoutingTable::merge(Entries::const_iterator first) const {
    constexpr u8 most_ranks = 8;
    std::vector<const Entries::value_type*> routes;
    for (const auto& route : routes_to(first->first.prefix)) {
        routes.push_back(&route);
    }
    if (const NextHop& best = first->second.group->hops.front();
        first->first.origin == RouteOrigin::connected && has_next_hop(best.type) &&
        table_.interfaces()[best.via.interface].has_twin()) {
        std::ranges::stable_partition(
            routes, [](const auto* route) { return route->first.origin == RouteOrigin::kernel; });
    }
    NextHops all = routes.front()->second.group->hops;
    u8 rank = 0;
    for (size_t i = 1; i < routes.size() && has_next_hop(all.back().type); ++i) {
        const RouteKey& key = routes[i]->first;
        const RouteKey& before = routes[i - 1]->first;
        const NextHops& hops = routes[i]->second.group->hops;
        const bool shares = key.metric == before.metric && before.origin == RouteOrigin::command &&
                            key.origin == RouteOrigin::configuration && has_next_hop(hops[0].type);
        if (!shares && ++rank == most_ranks) {
            break;
        }
        for (NextHop hop : hops) {
            hop.rank = rank;
            if (std::ranges::none_of(all,
                                     [&](const NextHop& each) { return each.leads_like(hop); })) {
                all.push_back(hop);
            }
        }
    }
    std::ranges::sort(all);
    return all;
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

RoutingTable::Entries::const_iterator RoutingTable::first_like(
    Entries::const_iterator entry) const noexcept {
    while (entry != entries_.begin() && is_route_to(std::prev(entry), entry->first.prefix)) {
        --entry;
    }
    return entry;
}

std::ranges::subrange<RoutingTable::Entries::const_iterator> RoutingTable::routes_to(
    const Prefix& prefix) const {
    const auto first = entries_.lower_bound({prefix});
    auto end = first;
    while (is_route_to(end, prefix)) {
        ++end;
    }
    return {first, end};
}

const RoutingTable::Group& RoutingTable::group_of(const Prefix& prefix) const {
    const auto merged = merged_.find(prefix);
    return merged != merged_.end() ? merged->second : routes_to(prefix).front().second.group;
}

std::optional<Prefix> RoutingTable::longest_match(const Address& address, size_t limit) const {
    for (size_t length = std::min(limit, 8 * address_size(address.family) + 1); length-- != 0;) {
        if (lengths_[address.family][length] != 0) {
            const Prefix prefix = Prefix{address, static_cast<u8>(length)}.network();
            if (is_route_to(entries_.lower_bound({prefix}), prefix)) {
                return prefix;
            }
        }
    }
    return std::nullopt;
}

}  // namespace surplus

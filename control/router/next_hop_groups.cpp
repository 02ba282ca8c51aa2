#include "control/router/next_hop_groups.hpp"

#include <numeric>

#include "os/log.hpp"

namespace surplus {

NextHopGroups::NextHopGroups(ForwardingTable& table, NeighborCache& neighbors, Rcu& rcu)
    : table_(table), neighbors_(neighbors), retired_(rcu) {
    for (size_t value = Fib::values - 1; value != 0; --value) {
        free_values_.push_back(static_cast<Fib::Value>(value));
    }
}

void NextHopGroups::check_count(size_t groups) {
    if (groups >= Fib::values) {
        throw UsageError{
            fmt::format("there can be {} different sets of next hops", Fib::values - 1)};
    }
}

NextHopGroups::Group NextHopGroups::get(const NextHops& hops) {
    if (const auto known = groups_.find(hops); known != groups_.end()) {
        return known->second.lock();
    }
    if (free_values_.empty() && !retired_.empty()) {
        retired_.drain();
    }
    check_count(groups_.size() + 1);
    std::shared_ptr<const Built> built = build(resolve(hops));
    auto& [key, slot] = *groups_.emplace(hops, std::weak_ptr<Entry>{}).first;
    const std::shared_ptr<Entry> entry{new Entry{key, free_values_.back(), {}},
                                       [this](Entry* unused) { remove(unused); }};
    free_values_.pop_back();
    slot = entry;
    for (const NextHop& hop : hops) {
        ++users_of_object_[hop.object];
    }
    install(*entry, std::move(built));
    return entry;
}

void NextHopGroups::remove(Entry* entry) {
    const std::unique_ptr<Entry> owner{entry};
    for (const NextHop& hop : entry->hops) {
        if (--users_of_object_[hop.object] == 0) {
            users_of_object_.erase(hop.object);
        }
    }
    with_alternatives_ -= entry->built->targets.size() > 1;
    retired_.add(
        [this, value = entry->value, built = entry->built] { free_values_.push_back(value); });
    groups_.erase(groups_.find(entry->hops));
}

void NextHopGroups::install(Entry& entry, std::shared_ptr<const Built> built) {
    with_alternatives_ += built->targets.size() > 1;
    table_.set_targets(entry.value, built->targets.data());
    if (auto old = std::exchange(entry.built, std::move(built))) {
        with_alternatives_ -= old->targets.size() > 1;
        retired_.add([old = std::move(old)] {});
    }
}

NextHops NextHopGroups::expand(const NextHops& hops) const {
    const auto object = [&](u32 id) {
        const auto found = objects_.find(id);
        return found != objects_.end() ? std::span{found->second} : std::span<const NextHop>{};
    };
    NextHops all;
    for (const NextHop& hop : hops) {
        if (hop.object == 0 || hop.type == RouteType::to_linux) {
            all.push_back(hop);
            continue;
        }
        for (const NextHop& member : object(hop.object)) {
            for (const NextHop& leaf :
                 member.object != 0 ? object(member.object) : std::span{&member, 1}) {
                if (leaf.object == 0) {  // Linux has no groups of groups
                    all.push_back({hop.rank, leaf.type == RouteType::unicast ? hop.type : leaf.type,
                                   leaf.via, member.weight, hop.mtu, 0, leaf.link, hop.is_dead,
                                   hop.is_for_ipv6});
                }
            }
        }
    }
    return all;
}

NextHops NextHopGroups::resolve(const NextHops& hops) const {
    NextHops all = expand(hops);
    std::erase_if(all, std::mem_fn(&NextHop::is_dead));
    for (NextHop& hop : all) {
        const bool needs_ipv6 = hop.is_for_ipv6 || hop.via.address.family == Family::ipv6;
        if (has_next_hop(hop.type) && hop.link != 0 && needs_ipv6 &&
            table_.interfaces()[hop.via.interface].is_ipv6_off) {
            hop.type = RouteType::to_linux;
        }
    }
    // Linux shares a route's flows out by its own hash, so it gets all of them or none.
    if (const auto linuxs = std::ranges::find(all, RouteType::to_linux, &NextHop::type);
        linuxs != all.end()) {
        const NextHop last = *linuxs;
        std::erase_if(all, [&](const NextHop& hop) { return hop.rank >= last.rank; });
        all.push_back(last);
    }
    for (NextHop& hop : all) {
        if (has_next_hop(hop.type)) {
            const RouterInterface& interface = table_.interfaces()[hop.via.interface];
            hop.mtu =
                std::min(hop.mtu, interface.mtu_of(hop.is_for_ipv6 ? Family::ipv6 : Family::ipv4));
            // To Linux, a gateway that is its own address means the link itself.
            hop.via.address =
                hop.link != 0 && interface.owns(hop.via.address) ? Address{} : hop.via.address;
        }
    }
    // An object may be gone before its routes are known to be.
    return !all.empty() ? all : NextHops{{.type = RouteType::to_linux}};
}

std::shared_ptr<const NextHopGroups::Built> NextHopGroups::build(NextHops resolved) {
    const bool has_choice = resolved.size() > 1;
    Built built{std::move(resolved), {}, NeighborCache::Pins{neighbors_, has_choice}};
    for (auto first = built.hops.begin(); first != built.hops.end();) {
        const std::span rank{first,
                             std::ranges::upper_bound(built.hops, first->rank, {}, &NextHop::rank)};
        const u64 total =
            std::accumulate(rank.begin(), rank.end(), u64{0},
                            [](u64 sum, const NextHop& hop) { return sum + hop.weight; });
        u64 weight = 0;
        for (const NextHop& hop : rank) {
            weight += hop.weight;
            Target& target =
                built.targets.emplace_back(Target{{},
                                                  hop.type,
                                                  false,
                                                  static_cast<u16>(rank.size()),
                                                  static_cast<u32>(weight * UINT32_MAX / total)});
            if (has_next_hop(hop.type)) {
                target.hop = {table_.interfaces()[hop.via.interface].port, hop.via.interface,
                              hop.has_gateway() ? built.gateways.add(hop.via) : no_neighbor,
                              hop.mtu};
            }
        }
        first += std::ssize(rank);
    }
    built.targets.back().is_last = true;
    return std::make_shared<Built>(std::move(built));
}

void NextHopGroups::rebuild() {
    size_t failures = 0;
    for (const auto& [hops, slot] : groups_) {
        Entry& entry = *slot.lock();
        try {
            if (NextHops resolved = resolve(hops); resolved != entry.built->hops) {
                install(entry, build(std::move(resolved)));
            }
        } catch (const std::runtime_error& error) {
            if (failures++ == 0) {
                log("some routes keep their old next hops: {}", error.what());
            }
        }
    }
}

NextHops NextHopGroups::active_in(const Group& group) const {
    const Built& built = *group->built;
    NextHops active;
    for (size_t i = 0; i < built.hops.size(); ++i) {
        if (table_.is_usable(built.targets[i]) &&
            (active.empty() || active.front().rank == built.hops[i].rank)) {
            active.push_back(built.hops[i]);
        }
    }
    return active;
}

}  // namespace surplus

#pragma once

#include "control/router/next_hop_groups.hpp"

namespace surplus {

/// The next hops as the table keeps them for a prefix.
NextHops hops_for(const Prefix& prefix, NextHops hops, const RouterInterfaces& interfaces);

/// Every route that the router knows, from each origin. It keeps the FIB equal to the best of them.
///
/// A connected subnet comes first, and other routes rank by metric. The later ones are used while
/// all next hops of the earlier ones are dead. At one metric, a command's next hops share the
/// traffic with the configuration's, and both come before Linux's. A twin's subnet has a dead
/// next hop, and only puts Linux's own routes first. A prefix whose routes Linux has all marked
/// dead is left out of the FIB.
///
/// An origin replaces all of its routes by mark and sweep, so that those that stay are never
/// missing: `mark_stale`, then a change for each route that it has now, and then `sweep`.
class RoutingTable : Pinned {
public:
    using Group = NextHopGroups::Group;

    struct Change {
        RouteKey key;
        Group group;  ///< Null removes the route.
    };
    using Batch = std::span<const Change>;

    struct Entry {
        Group group;
        u32 generation;
    };
    using Entries = std::map<RouteKey, Entry>;

    RoutingTable(ForwardingTable& table, NextHopGroups& groups) noexcept
        : table_(table), fib_(table.fib), groups_(groups) {}

    /// With no `hops` it is a removal. Throws if the next hops have no room.
    Change change(const RouteKey& key, const NextHops& hops);
    /// The group that hands packets to Linux. The first call may throw, as `change` does.
    const Group& to_linux();
    /// Throws unless there is room for the batch, once so many other routes are gone.
    Fib::Reservation reserve(Batch batch, size_t leaving = 0);
    /// While the reservation lives. It cannot fail.
    void commit(Batch batch);
    /// Both steps: all of the batch, or nothing.
    void apply(Batch batch) {
        const Fib::Reservation room = reserve(batch);
        commit(batch);
    }

    void mark_stale(RouteOrigin origin) noexcept;
    /// Looks at up to `limit` routes, and removes the stale ones. Returns whether it has finished.
    bool sweep(RouteOrigin origin, size_t limit);

    /// Empty if there is no such route.
    const NextHops& hops_of(const RouteKey& key) const;
    std::ranges::subrange<Entries::const_iterator> routes_to(const Prefix& prefix) const;
    /// What the FIB has for a prefix, or null.
    Group group_of(const Prefix& prefix) const;
    /// The longest prefix in the FIB that holds `address`, and is shorter than `limit`.
    std::optional<Prefix> longest_match(const Address& address, size_t limit = SIZE_MAX) const;

    const Entries& entries() const noexcept { return entries_; }
    size_t count(RouteOrigin origin) const noexcept { return origins_[origin].count; }

private:
    struct OriginState {
        u32 generation = 0;
        size_t count = 0;
        size_t stale = 0;
        RouteKey sweep_from{};
    };

    void set(const RouteKey& key, const Group& group);
    void remove(Entries::const_iterator entry);
    void install(Entries::const_iterator first);
    void uninstall(const Prefix& prefix);
    Group choose(Entries::const_iterator first);
    bool is_route_to(Entries::const_iterator entry, const Prefix& prefix) const noexcept {
        return entry != entries_.end() && entry->first.prefix == prefix;
    }
    u32& routes_as_long_as(const Prefix& prefix) noexcept {
        return lengths_[prefix.address.family][prefix.length];
    }

    const ForwardingTable& table_;
    Fib& fib_;
    NextHopGroups& groups_;
    Group to_linux_;
    Entries entries_;
    Entries::const_iterator hint_ = entries_.end();  // dumps and files come nearly in order
    std::map<Prefix, Group> merged_;  // for the prefixes that have several routes, or a dead one
    IdArray<RouteOrigin, OriginState, index_of(RouteOrigin::kernel) + 1> origins_{};
    IdArray<Family, std::array<u32, 8 * sizeof(Octets) + 1>, 2> lengths_{};
};

}  // namespace surplus

#pragma once

#include "control/router/next_hop_groups.hpp"

namespace surplus {

/// Among the routes to one prefix, they sort by precedence.
struct RouteKey {
    Prefix prefix;
    u32 metric = 0;
    RouteOrigin origin = RouteOrigin::connected;

    auto operator<=>(const RouteKey&) const = default;
};

/// Every route that the router knows, from each origin. It keeps the FIB equal to the best of them.
///
/// A connected subnet comes first, and other routes rank by metric. The later ones are used while
/// all next hops of the earlier ones are dead. At one metric, a command's next hops share the
/// traffic with the configuration's, and both come before Linux's. For a twin's subnet, Linux's own
/// routes say where it is, if it has any.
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
    /// Throws unless there is room for the batch, once so many other routes are gone.
    void reserve(Batch batch, size_t leaving = 0);
    /// After `reserve`. It cannot fail.
    void commit(Batch batch);
    /// Both steps: all of the batch, or nothing.
    void apply(Batch batch) {
        reserve(batch);
        commit(batch);
    }

    void mark_stale(RouteOrigin origin) noexcept;
    /// Looks at up to `limit` routes, and removes the stale ones. Returns whether it has finished.
    bool sweep(RouteOrigin origin, size_t limit);

    /// Empty if there is no such route.
    const NextHops& hops_of(const RouteKey& key) const;
    std::ranges::subrange<Entries::const_iterator> routes_to(const Prefix& prefix) const;
    /// What the FIB has for a prefix that has routes.
    const Group& group_of(const Prefix& prefix) const;
    /// The longest prefix with a route that holds `address`, and is shorter than `limit`.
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
    NextHops merge(Entries::const_iterator first) const;
    Entries::const_iterator first_like(Entries::const_iterator entry) const noexcept;
    bool is_route_to(Entries::const_iterator entry, const Prefix& prefix) const noexcept {
        return entry != entries_.end() && entry->first.prefix == prefix;
    }
    u32& routes_as_long_as(const Prefix& prefix) noexcept {
        return lengths_[prefix.address.family][prefix.length];
    }

    const ForwardingTable& table_;
    Fib& fib_;
    NextHopGroups& groups_;
    Entries entries_;
    std::map<Prefix, Group> merged_;  // for the prefixes that have several routes
    IdArray<RouteOrigin, OriginState, index_of(RouteOrigin::kernel) + 1> origins_{};
    IdArray<Family, std::array<u32, 8 * sizeof(Octets) + 1>, 2> lengths_{};
};

}  // namespace surplus

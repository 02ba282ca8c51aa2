#pragma once

#include <map>

#include "control/router/neighbor_cache.hpp"
#include "control/router/route.hpp"

namespace surplus {

/// Gives each set of next hops a value of the FIB, and the workers the targets for it. A million
/// routes have few such sets, so what happens to a next hop never touches the routes.
class NextHopGroups : Pinned {
    struct Built;

public:
    struct Entry {
        const NextHops& hops;
        Fib::Value value;
        std::shared_ptr<const Built> built;
    };
    /// It stays in use for as long as someone holds it.
    using Group = std::shared_ptr<const Entry>;

    /// Linux's next-hop objects, by id. A member of a group is a next hop that names an object.
    using Objects = std::map<u32, NextHops>;

    NextHopGroups(ForwardingTable& table, NeighborCache& neighbors, Rcu& rcu);

    /// Throws `UsageError` if there cannot be so many.
    static void check_count(size_t groups);
    /// Throws if there are too many groups, or too many neighbours.
    Group get(const NextHops& hops);

    /// With the objects that they name put in their place.
    NextHops expand(const NextHops& hops) const;
    /// Those of its expanded next hops that carry traffic now.
    NextHops active_in(const Group& group) const;
    /// Whether any has a choice of next hops, so that a dead link matters.
    bool has_alternatives() const noexcept { return with_alternatives_ != 0; }

    /// After a change of these, or of the interfaces, `rebuild` must follow.
    Objects& objects() noexcept { return objects_; }
    bool uses_object(u32 id) const { return users_of_object_.contains(id); }
    void rebuild();

    /// Frees what no worker can be reading any more.
    void reclaim() { retired_.reclaim(); }

private:
    struct Built {
        NextHops hops;  ///< Expanded, with the interfaces' MTUs: one for each target.
        std::vector<Target> targets;
        NeighborCache::Pins gateways;
    };

    NextHops resolve(const NextHops& hops) const;
    std::shared_ptr<const Built> build(NextHops resolved);
    void install(Entry& entry, std::shared_ptr<const Built> built);
    void remove(Entry* entry);

    ForwardingTable& table_;
    NeighborCache& neighbors_;
    std::map<NextHops, std::weak_ptr<Entry>> groups_;
    std::vector<Fib::Value> free_values_;
    Objects objects_;
    std::map<u32, size_t> users_of_object_;
    size_t with_alternatives_ = 0;
    DeferQueue retired_;
};

}  // namespace surplus

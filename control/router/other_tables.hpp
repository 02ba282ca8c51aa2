#pragma once

#include <map>
#include <set>

#include "control/router/route_messages.hpp"

namespace surplus {

/// The prefixes of Linux's tables other than main. They tell which packets a rule can take, so they
/// may be too many but never too few: a deletion leaves its prefix, which may have another route,
/// until a dump has shown that it has none.
class OtherTables {
public:
    /// Whether each prefix has a route, rather than only `throw`.
    using Prefixes = std::map<Prefix, bool>;

    /// Nothing for a table that has had too many.
    std::optional<Prefixes> prefixes_of(u32 table, Family family) const;

    /// From now on, changes to these count, and no others.
    void watch(std::set<u32> tables) { watched_ = std::move(tables); }
    bool take_changes() noexcept { return std::exchange(has_changes_, false); }
    /// Whether a dump may find fewer.
    bool has_deletions() const;

    void add(const KernelRoute& route);
    void remove(const KernelRoute& route);
    /// Before a dump, and after it.
    void mark_stale() noexcept;
    void sweep();

private:
    /// Each is the last generation in which it was so, or 0.
    struct Seen {
        u32 routed = 0;
        u32 thrown = 0;
    };
    struct Table {
        std::map<Prefix, Seen> prefixes;
        u32 overflowed = 0;
        u32 shrunk = 0;
    };

    Table& enter(const KernelRoute& route, bool is_routed);

    std::map<std::pair<u32, Family>, Table> tables_;
    size_t size_ = 0;
    u32 generation_ = 1;
    std::set<u32> watched_;
    bool has_changes_ = false;
};

}  // namespace surplus

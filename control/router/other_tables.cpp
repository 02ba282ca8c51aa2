#include "control/router/other_tables.hpp"

namespace surplus {
namespace {

constexpr size_t max_in_one = 4096;
constexpr size_t max_in_local = 65536;
constexpr size_t max_in_all = 262144;

}  // namespace

std::optional<OtherTables::Prefixes> OtherTables::prefixes_of(u32 table, Family family) const {
    Prefixes all;
    if (const auto found = tables_.find({table, family}); found != tables_.end()) {
        if (found->second.overflowed != 0) {
            return std::nullopt;
        }
        for (const auto& [prefix, seen] : found->second.prefixes) {
            all.emplace_hint(all.end(), prefix, seen.routed != 0);
        }
    }
    return all;
}

bool OtherTables::has_deletions() const {
    return std::ranges::any_of(tables_, [&](const auto& each) {
        const auto& [name, table] = each;
        return table.shrunk == generation_ && watched_.contains(name.first);
    });
}

OtherTables::Table& OtherTables::enter(const KernelRoute& route, bool is_routed) {
    const Prefix& prefix = route.key.prefix;
    Table& table = tables_[{route.table, prefix.address.family}];
    const bool has_room = route.table == RT_TABLE_LOCAL
                              ? table.prefixes.size() < max_in_local
                              : table.prefixes.size() < max_in_one && size_ < max_in_all;
    u32* last_seen = &table.overflowed;
    if (has_room || table.prefixes.contains(prefix)) {
        const auto [entry, is_new] = table.prefixes.try_emplace(prefix);
        size_ += is_new;
        last_seen = is_routed ? &entry->second.routed : &entry->second.thrown;
    }
    has_changes_ |= std::exchange(*last_seen, generation_) == 0 && watched_.contains(route.table);
    return table;
}

void OtherTables::add(const KernelRoute& route) {
    // Linux passes over a `throw` for another source or TOS, and so may find a shorter prefix.
    enter(route, !route.throws || route.key.condition != RouteKey::unconditional);
}

void OtherTables::remove(const KernelRoute& route) {
    enter(route, true).shrunk = generation_;
}

void OtherTables::mark_stale() noexcept {
    ++generation_;
}

void OtherTables::sweep() {
    for (auto& [name, table] : tables_) {
        const auto expire = [&, is_watched = watched_.contains(name.first)](u32& last_seen) {
            if (last_seen != 0 && last_seen != generation_) {
                last_seen = 0;
                has_changes_ |= is_watched;
            }
        };
        expire(table.overflowed);
        for (auto& [prefix, seen] : table.prefixes) {
            expire(seen.routed);
            expire(seen.thrown);
        }
        size_ -= std::erase_if(table.prefixes, [](const auto& each) {
            return each.second.routed == 0 && each.second.thrown == 0;
        });
    }
    std::erase_if(tables_, [](const auto& each) {
        return each.second.prefixes.empty() && each.second.overflowed == 0;
    });
}

}  // namespace surplus

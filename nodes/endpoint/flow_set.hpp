#pragma once

#include "nodes/endpoint/channel.hpp"
#include "util/bounded_table.hpp"

namespace surplus::nodes {

/// Flows that the endpoint leaves alone. Each is forgotten ten minutes after it was last added, or
/// when the set is full and it is the oldest.
class FlowSet {
public:
    explicit FlowSet(u32 capacity) : added_(capacity) {}

    bool empty() const noexcept { return added_.size() == 0; }
    bool contains(const PathKey& key, u64 hash) const noexcept {
        return !empty() && added_.find(key, hash) != 0;
    }
    void add(const PathKey& key, u64 hash, TimePoint now) noexcept {
        added_.touch(key, hash) = now;
    }

    /// Like `contains`, and keeps a flow that is in use from being forgotten.
    bool renew(const PathKey& key, u64 hash, TimePoint now) noexcept {
        const Index index = empty() ? 0 : added_.find(key, hash);
        if (index != 0 && now - added_[index] > std::chrono::seconds{1}) {
            added_.make_newest(index);
            added_[index] = now;
        }
        return index != 0;
    }

    void expire(TimePoint now, size_t limit) noexcept {
        constexpr Duration lifetime = std::chrono::minutes{10};
        for (; limit > 0 && !empty() && added_[added_.oldest()] + lifetime < now; --limit) {
            added_.erase(added_.oldest());
        }
    }

private:
    BoundedTable<PathKey, TimePoint> added_;
};

}  // namespace surplus::nodes

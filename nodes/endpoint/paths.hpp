#pragma once

#include "pipeline/node.hpp"
#include "pipeline/path_table.hpp"
#include "protocol/hash.hpp"

namespace surplus::nodes {

/// A worker's side of its path table. Flows are seen from the inside.
class Paths {
public:
    Paths(Context& context, PathTable& table, Duration report_interval, u64 hash_seed)
        : context_(context), table_(table), report_interval_(report_interval), hash_(hash_seed) {}

    u64 hash(const Flow& flow) const noexcept { return hash_(flow); }
    Index find(const Flow& flow, u64 flow_hash) const noexcept {
        return table_.flows.find(flow, flow_hash);
    }
    Index find(const Flow& flow) const noexcept { return find(flow, hash(flow)); }
    void prefetch(u64 flow_hash) const noexcept { table_.flows.prefetch(flow_hash); }
    void prefetch_entry(u64 flow_hash) const noexcept { table_.flows.prefetch_entry(flow_hash); }
    PathUse& operator[](Index path) noexcept { return table_.flows[path]; }
    PathView view(Index path) const noexcept {
        return table_.views[path].load(std::memory_order_relaxed);
    }
    bool any_is_narrow() const noexcept { return table_.has_narrow_path; }
    u32 news() const noexcept { return table_.news.load(std::memory_order_acquire); }

    /// Opens a path for the flow of `packet`. Returns 0, and counts that, when there is no room.
    Index open(const Flow& flow, Packet& packet) noexcept;
    /// Tells the control core, now and then, that the path is in use.
    void use(Index path, Packet& packet) noexcept {
        if (std::chrono::milliseconds{millisecond() - (*this)[path].reported_millisecond} >=
            report_interval_) [[unlikely]] {
            report_use(path, PathEvent::Kind::used, packet);
        }
    }
    bool report(const PathEvent& event) noexcept;
    /// Wakes the control core, if there have been reports. Once for each burst.
    void flush() noexcept;

    /// Closes the paths that the control core is done with, after `before(path)`.
    template <class Before>
    void close_expired(Before before) noexcept {
        std::array<Index, 256> expired;
        for (const Index path : std::span{expired}.first(table_.to_close.pop(expired))) {
            before(path);
            table_.flows.erase(path);
        }
    }

    /// A host that sends options of its own is its own endpoint, and its flow is left alone.
    void note_own_options(const Flow& flow) noexcept;
    bool has_own_options(const Flow& flow) const noexcept {
        return own_options_.size() != 0 && own_options_.find(flow, hash_(flow)) != 0;
    }
    void expire_own_options(Time now, size_t limit) noexcept;

private:
    u32 millisecond() const noexcept {
        return static_cast<u32>(context_.now / std::chrono::milliseconds{1});
    }
    bool report_use(Index path, PathEvent::Kind kind, Packet& packet) noexcept;

    Context& context_;
    PathTable& table_;
    Duration report_interval_;
    Hasher hash_;
    bool reported_ = false;
    BoundedTable<Flow, Time> own_options_{16384};  // when each was last seen
};

}  // namespace surplus::nodes

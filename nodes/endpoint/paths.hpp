#pragma once

#include "nodes/endpoint/counters.hpp"
#include "nodes/endpoint/path_table.hpp"
#include "nodes/endpoint/rules.hpp"
#include "pipeline/node.hpp"
#include "protocol/dplpmtud/tokens.hpp"
#include "util/rate_limit.hpp"

namespace surplus::nodes {

/// A worker's side of its path table.
class Paths {
public:
    /// A packet of a path, from which its probes take their headers.
    struct Sample {
        Packet& packet;
        const EndpointRule& rule;
        bool is_inbound = false;
        bool is_tcp = false;
    };

    /// How a busy flow's size is to be checked with the datagram in hand.
    enum class Check : u8 { not_now, by_probe, in_data };

    Paths(Context& context, PathTable& table, const dplpmtud::Settings& timers, u64 hash_seed)
        : context_(context),
          table_(table),
          report_interval_(timers.data_interval()),
          longest_pause_(timers.confirmation_timer + timers.data_interval()),
          hash_(hash_seed),
          tokens_(table.token_key, context.worker << 27 | 1) {}

    u64 hash(const PathKey& key) const noexcept { return hash_(key); }
    Index find(const PathKey& key, u64 key_hash) const noexcept {
        return table_.flows.find(key, key_hash);
    }
    Index find(const PathKey& key) const noexcept { return find(key, hash(key)); }
    void prefetch(u64 key_hash) const noexcept { table_.flows.prefetch(key_hash); }
    void prefetch_entry(u64 key_hash) const noexcept { table_.flows.prefetch_entry(key_hash); }
    PathUse& operator[](Index path) noexcept { return table_.flows[path]; }
    PathTable& table() const noexcept { return table_; }

    /// What the control core has published. Whatever it knew before a pause is in question, and so
    /// is a new path's peer if it has been silent to others.
    PathView view(Index path) const noexcept {
        using Peer = PathView::Peer;
        PathView view = table_.views[path].load(std::memory_order_relaxed);
        if (view.epoch != table_.flows[path].epoch) [[unlikely]] {
            view.peer = view.peer == Peer::silent || view.peer == Peer::retried
                            ? Peer::retried
                            : Peer::revalidating;
        } else if (view.peer == Peer::unknown && table_.cache.knows_silence(table_.flows.key(path)))
            [[unlikely]] {
            view.peer = Peer::retried;
        }
        return view;
    }

    /// For data that depends on a path: opens it if `path` is 0, and tells the control core now and
    /// then that it is in use. Returns the path, or 0 when there is no room.
    Index use(Index path, const PathKey& key, const Sample& sample) noexcept {
        if (path == 0) [[unlikely]] {
            return open(key, sample);
        }
        if (since((*this)[path].reported_millisecond) >= report_interval_) [[unlikely]] {
            report_use(path, sample);
        }
        return path;
    }

    /// Accounts for a datagram of `bytes` that leaves in packets of up to `packet_size`.
    Check count_sent(Index path, const PathView& view, size_t bytes, size_t packet_size) noexcept {
        PathUse& use = (*this)[path];
        use.bytes += static_cast<u32>(bytes);
        use.largest_packet = std::max(use.largest_packet, static_cast<u16>(packet_size));
        use.any_split = use.any_split != 0 || bytes > packet_size;
        use.datagrams = std::min(use.datagrams + 1, 3) & 3;
        return since(use.checked_millisecond) < view.check_interval * PathView::check_unit
                   ? Check::not_now
                   : choose_check(use, view);
    }

    /// The time that a flow's datagrams have waited is no pause of the flow's.
    void note_wait_ended(Index path) noexcept {
        (*this)[path].reported_millisecond = millisecond();
    }

    u32 next_token() noexcept { return tokens_.next(); }
    /// Each ends what `count_sent` has asked for.
    void request_check(Index path, const Sample& sample) noexcept;
    void report_data_probe(Index path, const Sample& sample, u32 token, size_t size) noexcept;

    bool report(const PathEvent& event) noexcept;
    /// Reports a sighting, unless one like it was reported within the last second.
    void report(const FlowReport& report) noexcept;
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

private:
    u32 millisecond() const noexcept {
        return static_cast<u32>(context_.now.since_origin() / std::chrono::milliseconds{1});
    }
    std::chrono::milliseconds since(u32 then) const noexcept {
        return std::chrono::milliseconds{millisecond() - then};
    }
    Index open(const PathKey& key, const Sample& sample) noexcept;
    void report_use(Index path, const Sample& sample) noexcept;
    bool report(PathEvent event, const Sample& sample) noexcept;
    Check choose_check(PathUse& use, const PathView& view) noexcept;
    void begin_period(PathUse& use) noexcept;

    Context& context_;
    PathTable& table_;
    Duration report_interval_;
    Duration longest_pause_;
    Hasher hash_;
    dplpmtud::Tokens tokens_;
    TokenBucket checks_;
    std::array<TokenBucket, 4096> report_limits_{};
    bool reported_ = false;
};

}  // namespace surplus::nodes

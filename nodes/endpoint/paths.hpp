#pragma once

#include "nodes/endpoint/peers.hpp"
#include "nodes/endpoint/rules.hpp"

namespace surplus::nodes {

struct PathEntry {
    PathView view;
    Index peer = 0;
    u32 peer_serial = 0;
    Moment used;
    Moment helped;
    Moment reported;
    // What has been sent since the last check.
    Moment checked;
    u32 bytes = 0;
    u16 largest_packet = 0;
    u8 datagrams = 0;  ///< Up to three.
    bool any_split : 1 = false;

    bool has_reported_help : 1 = false;
    bool is_wrapped : 1 = false;  ///< The peer's probes on this flow are wrapped.
    Moment invited;               ///< When the peer last probed this flow.
    Moment opened;
    u32 serial = 0;

    // Used by the hold queue.
    u32 held = 0;  ///< Datagrams.
    u32 blocked_in_pass = 0;
    TimePoint wait_began = never;
    TimePoint catches_up{};
};

/// A worker's paths: the flows that have had a large datagram, or that are announced. When the
/// table is full, the path that has been idle longest is evicted.
class Paths {
public:
    using Check = report::PathUsed::Check;

    /// One outbound datagram of a flow.
    struct Datagram {
        Packet& packet;
        const EndpointRule& rule;
        peering::Demand demand;
        bool is_large;
        bool is_helped;
    };

    Paths(Context& context, Reporter& reporter, Peers& peers, const EndpointSettings& settings)
        : context_(context),
          reporter_(reporter),
          peers_(peers),
          settings_(settings),
          report_interval_(
              std::chrono::ceil<std::chrono::milliseconds>(settings.timers.data_interval())),
          hash_(settings.hash_seed),
          table_(settings.max_paths) {
        table_[0].view.status = PathView::Status::silent;
        table_[0].view.is_announced = true;
    }

    u64 hash(const PathKey& key) const noexcept { return hash_(key); }
    void prefetch(u64 key_hash) const noexcept { table_.prefetch(key_hash); }
    void prefetch_entry(u64 key_hash) const noexcept { table_.prefetch_entry(key_hash); }
    /// Entry 0 stands for a flow that has no path.
    PathEntry& operator[](Index path) noexcept { return table_[path]; }
    bool is_full() const noexcept { return table_.full(); }

    /// Returns 0 if there is no path, or if its peer has since been closed.
    Index find(const PathKey& key, u64 key_hash) noexcept {
        const Index path = table_.find(key, key_hash);
        const PathEntry& entry = table_[path];
        return peers_[entry.peer].serial == entry.peer_serial ? path : 0;
    }
    Index find(const PathKey& key) noexcept { return find(key, hash(key)); }

    /// A path's view, corrected by its peer's. Answers count only while the peer takes probes, has
    /// probed this flow, or is trusted by the rule. Otherwise a program might receive pieces.
    PathView view(Index path, bool is_trusted) noexcept {
        using Status = PathView::Status;
        const PathEntry& entry = table_[path];
        const peering::PeerView& peer = peers_[entry.peer].view;
        PathView view = entry.view;
        if (peer.takes_probes && view.status == Status::answers) [[likely]] {
            return view;
        }
        if (!peer.takes_probes && (peer.has_stopped || !(is_trusted || is_invited(path)))) {
            view.status = Status::refused;
        } else if (view.awaits_peer &&
                   (peer.takes_probes || (!peer.is_present && is_invited(path)))) {
            view.status = Status::unknown;  // the control core's update is still to come
        } else if (view.status == Status::unknown && peer.has_silent_flows) {
            view.status = Status::retried;
        }
        return view;
    }

    /// The key under which a flow's options are wrapped, or 0.
    peering::Key wrap_key(Index path) noexcept {
        const PeerEntry& peer = peers_[table_[path].peer];
        return (peer.view.is_present ? peer.view.wraps : table_[path].is_wrapped)
                   ? peer.sending_key()
                   : 0;
    }

    /// Opens a path if `path` is 0, and tells the control core now and then that it is in use.
    /// Returns the path, or 0 when there is no room.
    Index use(Index path, Index peer, const PathKey& key, const Datagram& datagram) noexcept {
        if (path == 0) [[unlikely]] {
            return open(peer, key, datagram);
        }
        PathEntry& entry = table_[path];
        const Moment now{context_.now};
        if (now - entry.reported >= report_interval_ ||
            (datagram.is_helped && !entry.has_reported_help)) [[unlikely]] {
            report_use(path, datagram);
        }
        entry.used = now;
        entry.helped = datagram.is_helped ? now : entry.helped;
        return path;
    }

    /// Records an invitation: a probe from a host that answers no greeting, which allows us to
    /// probe the same flow. A new path may evict another only if the probe `is_proven`, which means
    /// that its token derives from our key.
    void invite(Index peer, const PathKey& key, Packet& probe, bool is_wrapped,
                bool is_proven) noexcept;
    bool is_invited(Index path) noexcept {
        // NATs keep a mapping at least this long, so the port still belongs to the same host.
        constexpr std::chrono::seconds lifetime{30};
        return path != 0 && Moment{context_.now} - table_[path].invited < lifetime;
    }

    /// Accounts for a datagram of `bytes` that leaves in packets of up to `packet_size`.
    Check count_sent(Index path, size_t bytes, size_t packet_size) noexcept {
        PathEntry& entry = table_[path];
        entry.bytes += static_cast<u32>(bytes);
        entry.largest_packet = std::max(entry.largest_packet, static_cast<u16>(packet_size));
        entry.any_split = entry.any_split || bytes > packet_size;
        entry.datagrams = std::min<u8>(entry.datagrams + 1, 3);
        return Moment{context_.now} - entry.checked <
                       entry.view.check_interval * PathView::check_unit
                   ? Check::not_now
                   : choose_check(entry);
    }

    /// The token for a REQ that is added to one of the flow's datagrams.
    u32 token_for(Index path) noexcept;
    /// Reports the check that `count_sent` asked for. `token` and `size` are for `in_data`.
    void report_check(Index path, const Datagram& datagram, Check check, u32 token = 0,
                      size_t size = 0) noexcept;

    void apply(Index path, u32 serial, const PathView& view) noexcept;
    void expire(size_t limit) noexcept;

private:
    Index open(Index peer, PathKey key, const Datagram& datagram) noexcept;
    Index insert(Index peer, const PathKey& key) noexcept;
    bool make_room() noexcept;
    void erase(Index path) noexcept;
    report::PathUsed use_of(Index path, const Datagram& datagram) noexcept;
    void report_use(Index path, const Datagram& datagram) noexcept;
    Check choose_check(PathEntry& entry) noexcept;
    void begin_period(PathEntry& entry) noexcept;

    Context& context_;
    Reporter& reporter_;
    Peers& peers_;
    const EndpointSettings& settings_;
    std::chrono::milliseconds report_interval_;
    Hasher hash_;
    BoundedTable<PathKey, PathEntry> table_;
    TokenBucket checks_;
    TokenBucket strangers_;
    u32 serial_ = 0;
};

}  // namespace surplus::nodes

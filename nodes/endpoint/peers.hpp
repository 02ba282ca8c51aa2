#pragma once

#include "nodes/endpoint/channel.hpp"
#include "nodes/endpoint/endpoint_settings.hpp"
#include "util/bounded_table.hpp"

namespace surplus::nodes {

/// A packet from which greetings and probes take their headers.
struct Sample {
    Packet& packet;
    bool is_inbound = false;
};

struct PeerEntry {
    peering::PeerView view;
    u32 serial = 0;  ///< 0 once it is closed.
    Moment reported;
    peering::Key own_key = 0;
    TimePoint wait_began = never;  ///< When a packet was first held for this peer.
    Links unproven;
    u16 port = 0;
    u8 relying = 0;  ///< Large datagrams sent unchanged since the last report, up to 3.
    bool has_fragments = false;
    bool has_waited = false;

    /// The key under which a flow's tokens are made, and its datagrams wrapped.
    peering::Key sending_key() const noexcept {
        return view.is_present && view.key != 0 ? view.key : own_key;
    }
};

/// A worker's peers: one for each pair of hosts, since addresses alone select the worker. When the
/// table is full, peers that have never returned a token are evicted first.
class Peers {
public:
    /// Which result of the greetings a datagram depends on when it is sent unchanged.
    enum class Relies : u8 { on_nothing, on_size, on_fragments };

    Peers(Context& context, Reporter& reporter, Channel& channel, const EndpointSettings& settings);

    /// `flow` is any between the two hosts. Entry 0 stands for a peer that is not in the table.
    Index find(const PathKey& flow) const noexcept {
        const PathKey hosts = peering::hosts_of(flow);
        return table_.find(hosts, hash_(hosts));
    }
    PeerEntry& operator[](Index peer) noexcept { return table_[peer]; }

    /// Finds the peer, or opens one if there is room, which starts the greetings. Opening for
    /// inbound packets is rate-limited.
    Index open(const PathKey& flow, const Sample& sample) noexcept {
        const Index peer = find(flow);
        return peer != 0 ? peer : insert(flow, sample, false);
    }

    /// Like `open`, for a packet that does not need the peer, so a run on capture files opens none.
    /// A sender that `is_proven` has returned our key, and is exempt from the rate limit.
    Index meet(const PathKey& flow, const Sample& sample, bool is_proven = false) noexcept {
        const Index peer = find(flow);
        return peer != 0 || context_.capture_time ? peer : insert(flow, sample, is_proven);
    }

    /// Tells the control core now and then that there is traffic.
    void use(Index peer, const Sample& sample, Relies relies = Relies::on_nothing) noexcept {
        PeerEntry& entry = table_[peer];
        if (relies != Relies::on_nothing) {
            entry.relying = std::min<u8>(entry.relying + 1, busy);
            entry.has_fragments |= relies == Relies::on_fragments;
        }
        using namespace std::chrono_literals;
        if (Moment{context_.now} - entry.reported >= (entry.relying == busy ? 300ms : 1s))
            [[unlikely]] {
            report(peer, sample, {.is_traffic = true});
        }
    }

    void count_helped_out(Index peer) noexcept { helped_[peer].out += 1; }
    /// Also keeps a peer from expiring while its traffic is only inbound.
    void count_helped_in(Index peer) noexcept {
        helped_[peer].in += 1;
        if (Moment{context_.now} - table_[peer].reported >= settings_.idle_timeout / 2)
            [[unlikely]] {
            renew(peer);
        }
    }

    void report(Index peer, const Sample& sample, peering::Use use) noexcept;
    /// Keeps a peer from expiring, for traffic that is reported with its path.
    void renew(Index peer) noexcept;

    /// Our key for these two hosts, whether or not they are in the table.
    peering::Key own_key(const PathKey& flow) const noexcept {
        return keys_.for_hosts(peering::hosts_of(flow));
    }

    void apply(Index peer, u32 serial, const peering::PeerView& view) noexcept;
    void close(Index peer, u32 serial) noexcept;
    void expire(size_t limit) noexcept;

private:
    static constexpr u8 busy = 3;

    Index insert(PathKey flow, const Sample& sample, bool is_proven) noexcept;
    bool make_room() noexcept;
    void erase(Index peer) noexcept;

    auto unproven_links() noexcept {
        return [this](Index peer) -> Links& { return table_[peer].unproven; };
    }

    Context& context_;
    Reporter& reporter_;
    ZeroedArray<Helped<Relaxed<u64>>>& helped_;
    const EndpointSettings& settings_;
    Hasher hash_;
    peering::OwnKeys keys_;
    BoundedTable<PathKey, PeerEntry> table_;
    IndexList unproven_;
    TokenBucket strangers_;
    u32 serial_ = 0;
};

}  // namespace surplus::nodes

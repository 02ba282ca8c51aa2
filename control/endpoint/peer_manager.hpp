#pragma once

#include "control/endpoint/peer_directory.hpp"
#include "control/endpoint/worker_links.hpp"
#include "nodes/endpoint/endpoint_settings.hpp"
#include "util/timer_wheel.hpp"

namespace surplus {

/// Runs every peer's timers on the control core: it takes the workers' reports, sends the greetings
/// and publishes the views.
class PeerManager : Pinned {
public:
    /// Callbacks for the `PathManager`.
    struct Listener {
        /// With `is_for_all`, the peer has changed in a way that affects all its flows. Otherwise
        /// only the flows that await its consent need to look again.
        std::function<void(Index peer, bool is_for_all)> on_news;
        std::function<void(Index peer)> on_close;
    };

    /// Passes each new view of a peer to the BPF programs. Null asks them to divert all datagrams
    /// between the two hosts.
    using TellKernel = std::function<void(const Flow& hosts, const peering::PeerView* view)>;

    PeerManager(const EndpointSettings& settings, const Published<EndpointRules>& rules,
                const Ports& ports, WorkerLinks& links, EndpointLog& log, TellKernel tell_kernel);

    void listen(Listener listener) { listener_ = std::move(listener); }

    void take(unsigned worker, const report::PeerOpened& opened);
    void take(unsigned worker, const report::PeerUsed& used);
    void take(unsigned worker, const report::PeerClosed& closed);
    void take(unsigned worker, const report::Greeted& greeted);
    void take(unsigned worker, const report::Retracted& retracted);
    void take(unsigned worker, const report::Answered& answered);
    void take(unsigned worker, const report::IcmpError& error);

    /// Runs a bounded number of due timers. Returns when to call again, at most `latest`.
    TimePoint serve(TimePoint latest);
    /// Closes the peers that no rule covers any more.
    void follow_rules();
    void probe_now(const std::optional<Prefix>& prefix);

    /// Records helped traffic, which the worker reports only for the path, not for the peer.
    void on_help(Index id, const EgressHeaders& egress);
    void on_flow_fault(Index id, PeerEvidence::FlowFault before, PeerEvidence::FlowFault after,
                       u16 port) noexcept;
    /// Call after changing a peer: sends its view to the worker, and resets its timer.
    void publish(Index id);

    Index id_of(unsigned worker, Index index) const noexcept { return numbers_.of(worker, index); }
    Index end() const noexcept { return numbers_.of(links_.workers(), 0); }
    bool is_open(Index id) const noexcept { return slots_[id].serial != 0; }
    peering::Peer& operator[](Index id) noexcept { return slots_[id].peer; }
    const peering::Peer& operator[](Index id) const noexcept { return slots_[id].peer; }
    const PathKey& hosts(Index id) const noexcept { return slots_[id].hosts; }
    const PeerDirectory& directory() const noexcept { return directory_; }
    bool has(const Address& remote) const { return directory_.by_address().contains(remote); }
    /// The path MTU and the round trip. Each is zero if it is unknown, or the peer has gone.
    std::pair<u16, Duration> measurements(const PeerDirectory::Remote& remote) const noexcept;
    Helped<u64> helped(const PeerDirectory::Remote& remote) const noexcept;
    PeerEvidence::Explanation explain(const PeerDirectory::Remote& remote,
                                      bool shows_addresses) const;
    /// The key under which the tokens for a peer are made.
    peering::Key sending_key(Index id) const noexcept;

private:
    struct Slot {
        peering::Peer peer;
        PathKey hosts;
        EgressHeaders egress;
        u32 serial;  ///< 0 once it is closed.
        peering::PeerView published;
        PeerEvidence evidence;
        PeerCondition condition{};
        u8 epoch = 0;
        bool is_capped = false;  ///< A greeting was charged to a cap, and is refunded on an answer.
    };

    /// Returns false if no rule covers the peer, which is then closed once any withdrawal is over.
    bool follow_rules(Index id);
    void close(Index id, Helped<u64> counts);
    Helped<u64> counts_of(Index id) const noexcept;
    /// Updates the peer's diagnosis and the log. Returns whether its state has changed.
    bool assess(Index id);
    /// Like `publish`, and also wakes the flows that await the peer's consent.
    void publish_news(Index id);
    void run_timer(Index id);
    TokenBucket& cap_of(const peering::Peer& peer) noexcept;
    void send(Index id, const peering::Message& message);
    void send_fragments(Index id, const Flow& flow, const peering::Greeting& greeting, size_t mtu);
    void transmit(Index id, Packet& packet);

    const EndpointSettings& settings_;
    const Published<EndpointRules>& rules_;
    const Ports& ports_;
    WorkerLinks& links_;
    Context& context_;
    EndpointLog& log_;
    TellKernel tell_kernel_;
    Listener listener_;
    EntryNumbers numbers_;
    peering::OwnKeys keys_;
    Hasher hash_;
    ZeroedArray<Slot> slots_;
    PeerDirectory directory_;
    TimerWheel wheel_;
    std::array<TokenBucket, 3> caps_{};
    std::vector<u8> whole_greeting_;
    u16 next_fragment_id_;
};

}  // namespace surplus

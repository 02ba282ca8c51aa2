#pragma once

#include "nodes/endpoint/path_table.hpp"

namespace surplus {

/// One flow's DPLPMTUD machine, and its dealings with the PMTU cache. It has no I/O and no clock.
///
/// The machine runs by itself from its first probe for as long as the peer answers. Before that,
/// and once the peer is silent, each probe is the cache's to grant.
class FlowPath {
public:
    /// What a call needs beside the path's own state, which is kept small.
    struct Environment {
        dplpmtud::PmtuCache& cache;
        const PathKey& key;
        const dplpmtud::Settings& timers;
        TimePoint now;
    };

    FlowPath(const Environment& environment, const EgressHeaders& egress_headers,
             u16 link_mtu) noexcept;

    /// For any event that is a kind of use.
    void on_use(const Environment& environment, const PathEvent& event, u16 link_mtu) noexcept;
    /// Each returns whether the event was accepted.
    bool on_answer(const Environment& environment, const PathEvent& event) noexcept;
    bool on_ptb(const Environment& environment, const PathEvent& event) noexcept;
    void on_unreachable(const Environment& environment) noexcept;
    void on_mrds(Mrds mrds) noexcept { mrds_ = mrds; }
    /// The operator wants to know what the path does now.
    void probe_now(const Environment& environment) noexcept;

    TimePoint deadline(TimePoint now) const noexcept;
    std::optional<dplpmtud::Probe> poll(const Environment& environment, u32 token) noexcept;

    PathView view() const noexcept;
    /// What happens to the flow's large datagrams.
    enum class Sending : u8 {
        undecided,
        plain,
        whole,  ///< With options, but never as FRAG: the peer has named no MRDS.
        frag,
        frag_unconfirmed,  ///< The rule insists.
    };
    Sending sending() const noexcept;
    dplpmtud::State state() const noexcept;
    const dplpmtud::Machine& machine() const noexcept { return machine_; }
    const EgressHeaders& egress_headers() const noexcept { return egress_headers_; }
    /// 0 if the peer has not said.
    u16 peer_mtu() const noexcept { return peer_mtu_; }
    bool returns_min_pmtu() const noexcept { return returns_min_pmtu_; }
    /// True once, after the cache has first given it a size to try or a silence to share.
    bool take_inheritance() noexcept {
        const bool is_new = has_inherited_ && !inheritance_taken_;
        inheritance_taken_ = has_inherited_;
        return is_new;
    }

private:
    using FlowStatus = dplpmtud::PmtuCache::FlowStatus;

    /// Whether the machine runs by itself.
    bool is_running() const noexcept { return status_ == FlowStatus::fresh; }
    PathView::Peer peer() const noexcept;
    void follow_cache(const Environment& environment) noexcept;
    void detect_silence(const Environment& environment) noexcept;
    bool has_exact_size() const noexcept {
        return machine_.is_settled() && !machine_.is_estimate();
    }
    void share_size(const Environment& environment) noexcept;

    dplpmtud::Machine machine_;
    dplpmtud::Backoff backoff_;
    EgressHeaders egress_headers_;
    Mrds mrds_{};
    u16 peer_mtu_ = 0;
    u8 epoch_ = 0;
    FlowStatus status_ : 2 = FlowStatus::fresh;
    bool was_silent_ : 1 = false;           // and has not answered since
    bool silence_shared_ : 1 = false;       // that of the latest probes
    bool early_probe_pending_ : 1 = false;  // a probe is out after a sign of life
    bool returns_min_pmtu_ : 1 = false;
    bool has_inherited_ : 1 = false;
    bool inheritance_taken_ : 1 = false;
};

}  // namespace surplus

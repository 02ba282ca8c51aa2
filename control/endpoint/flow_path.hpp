#pragma once

#include "nodes/endpoint/channel.hpp"
#include "nodes/endpoint/endpoint_settings.hpp"
#include "protocol/dplpmtud/pmtu_cache.hpp"

namespace surplus {

/// Decides when to probe one flow, and how its datagrams may be sent. It has no I/O and no clock.
///
/// A flow that needs help runs a DPLPMTUD machine for as long as it is answered. A flow that needs
/// none runs it as a sample, which is one probe unless that is lost. A probe would reach the remote
/// program if no endpoint were there, so it needs `Peer::consent` first.
class FlowPath {
public:
    /// Passed to each call instead of being stored, to keep a path small.
    struct Environment {
        dplpmtud::PmtuCache& cache;
        peering::Peer& peer;
        const PathKey& key;
        const EndpointSettings& settings;
        TimePoint now;
    };

    /// What happens to the flow's large datagrams.
    enum class Sending : u8 {
        undecided,
        plain,
        whole,  ///< With options, but never as FRAG: the peer has named no MRDS.
        frag,
        frag_unconfirmed,  ///< Split with no answer, since the rule forces options.
    };

    struct Probe : dplpmtud::Probe {
        bool is_announcement = false;
    };

    /// `name` distinguishes the flow from its peer's other flows.
    FlowPath(const Environment& environment, u32 name, u16 link_mtu) noexcept;

    void on_use(const Environment& environment, const report::PathUsed& used,
                u16 link_mtu) noexcept;
    /// These two return whether the token was one of this flow's.
    bool on_answer(const Environment& environment, const report::Answered& answer) noexcept;
    bool on_ptb(const Environment& environment, const report::IcmpError& error) noexcept;
    /// For `surplus reprobe`.
    void probe_now(const Environment& environment) noexcept;

    /// `never` while the path `awaits_consent`.
    TimePoint deadline(const Environment& environment) const noexcept;
    /// Applies any change in the peer, runs the timers, and returns a probe that is due.
    std::optional<Probe> poll(const Environment& environment,
                              const peering::FlowTokens& tokens) noexcept;
    bool awaits_consent() const noexcept { return awaits_consent_; }

    PathView view() const noexcept;
    Sending sending() const noexcept;
    dplpmtud::State state() const noexcept;
    /// Whether `show paths` lists it: it has had a large datagram, and was probed or refused.
    bool is_listed() const noexcept { return is_large_ && phase_ != Phase::idle; }
    const dplpmtud::Machine& machine() const noexcept { return machine_; }
    /// The latest report's flags. Those about the rule and the invitation are still current.
    const FlowUse& use() const noexcept { return use_; }
    /// Whether its large datagrams still need help, whether or not they get it.
    bool wants_help() const noexcept { return is_helped_; }
    TimePoint last_use() const noexcept { return last_use_; }
    TimePoint last_help() const noexcept { return last_help_; }
    TimePoint last_announcement() const noexcept { return announcement_.sent; }
    /// 0 if the peer has not said.
    u16 peer_mtu() const noexcept { return peer_mtu_; }
    bool returns_min_pmtu() const noexcept { return returns_min_pmtu_; }
    /// Whether the PMTU cache or the peer gave it a first size, or a silent service's back-off.
    bool has_inherited() const noexcept { return has_inherited_; }

private:
    static constexpr TimePoint long_ago{Duration::min() / 2};

    enum class Phase : u8 {
        idle,       ///< Nothing has called for a probe.
        refused,    ///< The peer does not consent.
        waiting,    ///< For the answer to another flow's first probes.
        probing,    ///< The machine runs by itself.
        following,  ///< Its service is silent, so it shares the PMTU cache's back-off.
        silent,     ///< Its own probes have gone unanswered.
    };

    /// Tells a peer that cannot greet us that this flow has an endpoint.
    struct Announcement {
        TimePoint sent = long_ago;
        u32 token = 0;
        u8 unanswered = 0;
        bool is_current = false;  ///< The flow's datagrams need not wait for another.
    };

    bool needs_help(const Environment& environment) const noexcept;
    bool wants_sample(const Environment& environment) const noexcept;
    peering::Peer::Consent consent(const Environment& environment) const noexcept;
    /// Returns false if the flow may not be probed.
    bool follow_peer(const Environment& environment) noexcept;
    void begin(const Environment& environment) noexcept;
    dplpmtud::Estimate estimate(const Environment& environment) noexcept;
    TimePoint gives_up_at(const Environment& environment) const noexcept;
    void detect_silence(const Environment& environment) noexcept;
    void share_size(const Environment& environment) noexcept;
    TimePoint next_announcement(const Environment& environment) const noexcept;
    std::optional<Probe> announce(const Environment& environment, u32 token) noexcept;
    std::optional<Probe> search(const Environment& environment, u32 token) noexcept;
    bool has_exact_size() const noexcept {
        return machine_.is_settled() && !machine_.is_estimate();
    }

    dplpmtud::Machine machine_;
    dplpmtud::Backoff backoff_;
    Announcement announcement_;
    TimePoint began_;  // when the machine last started, or else when the path was opened
    TimePoint last_use_;
    TimePoint last_help_ = long_ago;
    FlowUse use_;
    peering::Demand demand_;  // of the latest datagram that needed help
    Mrds mrds_{};
    u32 name_;
    u16 peer_mtu_ = 0;
    u16 last_probe_ = 0;
    u8 misses_ = 0;  // probes lost at a size that the peer's greetings have confirmed
    u8 epoch_;
    Phase phase_ = Phase::idle;
    bool wraps_ = false;
    bool awaits_consent_ : 1 = false;
    bool was_answered_ : 1 = false;  // before the machine last started
    bool is_helped_ : 1 = false;
    bool is_large_ : 1 = false;
    bool is_lasting_ : 1 = false;
    bool returns_min_pmtu_ : 1 = false;
    bool has_inherited_ : 1 = false;
};

}  // namespace surplus

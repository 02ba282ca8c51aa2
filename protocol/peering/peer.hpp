// What one endpoint knows of another, for one pair of hosts. It has no I/O and no clock: events and
// the time go in, and greetings and a `PeerView` come out.
//
// A peer is *silent* until it answers. Until then it gets only small greetings and probes to port
// 0, with back-off. Once it is *present*, a DPLPMTUD machine whose probes are greetings finds the
// path MTU, and `Trials` finds whether IP fragments and surplus areas pass. Both go on to watch the
// path. Nothing here is sent to a port on which a program listens.
//
// Measurements are kept while a peer is silent, so one that restarts is used again at once.
#pragma once

#include <variant>

#include "protocol/dplpmtud/machine.hpp"
#include "protocol/peering/greeting.hpp"
#include "protocol/peering/peer_view.hpp"
#include "protocol/peering/trials.hpp"
#include "util/rate_limit.hpp"

namespace surplus::peering {

struct Settings {
    dplpmtud::Settings timers{.can_ask_path = true, .falls_on_suspicion = true};
    /// How long a datagram is held while the round trip is unknown.
    Duration wait = std::chrono::milliseconds{300};
};

/// No datagram is held for longer than this, unless `Settings::wait` is longer.
inline constexpr Duration longest_wait = std::chrono::seconds{3};

/// The view of a peer about which nothing is known yet.
PeerView first_view(const Settings& settings, Family family) noexcept;

/// What this end's ports and rules say about a pair of hosts.
struct Local {
    u16 mtu = 0;            ///< The largest packet that can leave unchanged.
    bool is_named = false;  ///< A rule names the remote address alone.
    bool may_wrap = false;
};

/// A packet that is to be sent to the peer.
struct Message {
    enum class Form : u8 { greeting, fragments, probe, port_zero_probe };

    Form form;
    dplpmtud::Probe probe;  ///< With `fragments`, the size is that of the first fragment.
    bool wants_echo = false;
};

class Peer {
public:
    enum class State : u8 { helping, options_dropped, not_needed, stopped, absent, unknown };
    enum class Consent : u8 { no, later, yes };

    /// The most that one `poll` sends.
    using Outbox = std::array<Message, 8>;

    /// `settings` must outlive the peer. `port` is the source port of our greetings.
    Peer(const Settings& settings, Family family, u16 port, TimePoint now) noexcept;

    /// Call before the first `poll`, and whenever `local` may have changed.
    void set_local(const Local& local, TimePoint now) noexcept;
    void on_use(Use use, TimePoint now) noexcept;

    /// Takes any message. `is_authentic` means that it has our key, as all but greetings must.
    void on_greeting(const Greeting& greeting, bool is_authentic, TimePoint now) noexcept;
    /// Takes a RES on the greetings' flow, or from port 0. Both this and `on_ptb` return whether
    /// the token is ours.
    bool on_answer(bool is_from_port_zero, u32 token, std::optional<Mrds> mrds,
                   dplpmtud::Hints hints, TimePoint now) noexcept;
    bool on_ptb(std::optional<u32> token, size_t mtu, TimePoint now) noexcept;
    /// Takes an ICMP error, other than a PTB, about a greeting or a probe to port 0.
    void on_refusal(bool is_from_port_zero, std::optional<u32> token, TimePoint now) noexcept;
    /// Greets or measures now, and gives silent flows another chance.
    void probe_now(TimePoint now) noexcept;

    TimePoint deadline() const noexcept;
    /// Runs the timers, and returns the part of `room` that is to be sent at once.
    std::span<const Message> poll(TimePoint now, const FlowTokens& tokens, Outbox& room) noexcept;
    /// The next greeting. The caller adds the token, `own_key`, `fragmented` and `wants_echo`.
    Greeting greeting() const noexcept;

    // Between the peer and its flows.

    /// Whether a probe may go to a flow's own port. A sample needs a greeting that was answered
    /// just now. On `later`, call `confirm`, and ask again once the peer has answered.
    Consent consent(const Flow& flow, bool is_sample, TimePoint now) const noexcept;
    void confirm() noexcept;
    /// Whether the rate limit allows another sample: a probe on a flow that needs no help.
    bool take_sample(TimePoint now) noexcept;
    /// What a new flow's first probe should be, if the greetings have found anything.
    dplpmtud::Estimate estimate() const noexcept;
    void on_flow_answer(Duration rtt, bool is_helped, TimePoint now) noexcept;
    /// A flow's search has ended at `size`, or will clearly end below the greetings' size.
    void on_flow_size(u32 flow, u16 size, TimePoint now) noexcept;
    /// An answer to a flow is overdue, so the peer may be gone.
    void suspect(TimePoint now) noexcept;
    /// A flow's probes have gone unanswered.
    void on_flow_silence(TimePoint now) noexcept;
    /// The remote host has sent a probe on some flow.
    void on_flow_probe(TimePoint now) noexcept;
    /// Changes whenever flows that went unanswered should be probed again without back-off.
    u8 epoch() const noexcept { return epoch_; }

    PeerView view() const noexcept;
    State state(TimePoint now) const noexcept;
    /// When the state may next change with no event, or `never`.
    TimePoint state_expiry(TimePoint now) const noexcept;
    /// `pmtu` and `rtt` are zero while unknown.
    u16 pmtu() const noexcept;
    Duration rtt() const noexcept { return rtt_; }
    Duration wait() const noexcept;

    u16 port() const noexcept { return port_; }
    const Local& local() const noexcept { return local_; }
    Key key() const noexcept { return answers_greetings() ? remote_.key : 0; }
    bool is_present() const noexcept { return present() != nullptr; }
    bool has_stopped() const noexcept { return has_stopped_; }
    /// Whether the peer has ever returned a token or key of ours.
    bool is_proven() const noexcept { return is_proven_; }
    bool has_answered_since(TimePoint time) const noexcept {
        return is_present() && present()->last_answer > time;
    }
    /// Whether the peer has recently greeted us while it was still measuring the path.
    bool is_calling(TimePoint now) const noexcept {
        return greeted_.measuring_until > now - std::chrono::seconds{10};
    }
    /// When the peer last greeted us after measuring the path. From behind a NAT, nothing else
    /// shows that it is there.
    std::optional<TimePoint> last_call() const noexcept {
        return greeted_.settled != never ? std::optional{greeted_.settled} : std::nullopt;
    }
    /// Whether the state is `helping` only while flows are helped, as under apc=on.
    bool helps_on_demand(TimePoint now) const noexcept;
    bool answers_greetings() const noexcept;
    /// The ports that the peer's rules cover, and whether those exclude a flow.
    const PortSet& ports() const noexcept { return remote_.ports; }
    bool leaves_out(const Flow& flow) const noexcept;
    bool is_healthy() const noexcept;
    bool wraps() const noexcept;
    bool announces() const noexcept;
    bool fragments_pass() const noexcept { return trials_.passes(Trials::fragments); }
    bool is_searching() const noexcept;
    /// Whether a local host has recently had a large datagram or a held SYN for the peer.
    bool has_large_datagrams(TimePoint now) const noexcept {
        return last_large_ > now - std::chrono::seconds{10};
    }

private:
    static constexpr TimePoint long_ago{Duration::min() / 2};
    /// How long the state stays `helping` after a helped flow's last answer.
    static constexpr Duration help_lifetime = std::chrono::minutes{1};

    struct Silent {
        struct Sent {
            u32 token = 0;
            TimePoint time = long_ago;
        };

        using Greetings = std::array<Sent, 4>;

        TimePoint since;
        Greetings sent{};         ///< The latest first.
        bool is_prompted = true;  ///< The next greeting does not wait for the back-off.
        /// Whether an ICMP error has come back for the latest greeting, and for its port 0 probe.
        bool own_port_refused = false;
        bool port_zero_refused = false;
    };

    struct Present {
        dplpmtud::Machine machine;
        bool by_greeting;  ///< False if the peer answers only on port 0.
        /// The deadline for the first measurement, or `never` once that is over.
        TimePoint measured_by;
        TimePoint last_answer;
        TimePoint last_trials;
        Silent::Greetings first;  ///< Sent while silent; their answers may still come.
        TimePoint last_check = long_ago;
        TimePoint confirmed = long_ago;  ///< When a whole round was last answered.
        u32 last_token = 0;
        bool is_still_there = false;  ///< A plain greeting was answered after the first answer.
    };

    /// From the peer's latest answer.
    struct Remote {
        Key key = 0;
        u16 mtu = UINT16_MAX;
        u16 host_mtu = 0;
        bool may_wrap = false;
        bool knows_us = false;
        bool sees_other_ports = false;  ///< A NAT rewrites our source port.
        PortSet ports{};
    };

    /// From the peer's own greetings, which may be all that gets through a NAT.
    struct Greeted {
        Key key = 0;
        TimePoint measuring_until = long_ago;
        TimePoint settled = never;  ///< When the peer last said that it had measured the path.
        bool announces = false;
    };

    /// The smallest path MTU that any flow has found, if that is below the greetings'.
    struct NarrowFlow {
        TimePoint until = never;
        u32 flow = 0;
        u16 size = 0;
    };

    Silent* silent() noexcept { return std::get_if<Silent>(&phase_); }
    Present* present() noexcept { return std::get_if<Present>(&phase_); }
    const Silent* silent() const noexcept { return std::get_if<Silent>(&phase_); }
    const Present* present() const noexcept { return std::get_if<Present>(&phase_); }

    u16 base() const noexcept { return dplpmtud::base_plpmtu(family_); }
    u16 largest() const noexcept;
    TimePoint call_expiry() const noexcept;
    unsigned all_trials() const noexcept;

    TimePoint next_greeting(const Silent& phase) const noexcept;
    TimePoint end_of_wait(const Silent& phase) const noexcept;
    TimePoint next_check(const Present& phase) const noexcept;
    Message* solicit(Silent& phase, TimePoint now, u32 token, Message* out) noexcept;
    Message* watch(Present& phase, TimePoint now, const FlowTokens& tokens, Message* out) noexcept;
    Message* run_trials(Present& phase, TimePoint now, u32 token, Message* out) noexcept;

    void on_call(const Greeting& greeting, bool is_authentic, TimePoint now) noexcept;
    void on_reply(const Greeting& reply, TimePoint now) noexcept;
    void take_remote(const Greeting& reply, TimePoint now) noexcept;
    bool take_first_answer(const Silent& phase, u32 token, TimePoint now) noexcept;
    static const Silent::Sent* find(const Silent::Greetings& sent, u32 token,
                                    TimePoint now) noexcept;
    void on_trial(Present& phase, Trials::Kind kind, TimePoint now) noexcept;
    void arrive(bool by_greeting, u32 token, TimePoint now) noexcept;
    void depart(bool has_stopped, TimePoint now) noexcept;
    void update(TimePoint now) noexcept;

    const Settings* settings_;
    using Phase = std::variant<Silent, Present>;
    Phase phase_;
    Local local_;
    Remote remote_;
    Greeted greeted_;
    Trials trials_;
    NarrowFlow narrow_;
    TokenBucket samples_;
    Duration rtt_{};
    TimePoint last_use_;
    TimePoint last_large_ = long_ago;
    TimePoint last_help_ = long_ago;
    TimePoint wait_began_ = never;
    TimePoint next_epoch_ = long_ago;
    u16 port_;
    u16 size_ = 0;           // the largest that greetings have confirmed
    u16 trial_size_ = 0;     // the IP fragment size that was last tried
    u16 fragment_size_ = 0;  // the IP fragment size that last passed
    Family family_;
    u8 epoch_ = 0;
    u8 fruitless_epochs_ = 0;
    bool is_new_ = true;  // its first greeting may yet be answered
    bool is_pending_ = true;
    bool is_sizing_ = false;
    bool is_measured_ = false;
    bool is_proven_ = false;
    bool has_stopped_ = false;
    bool has_silent_flows_ = false;
    bool has_wrapped_ = false;
};

std::string_view name_of(Peer::State state) noexcept;

}  // namespace surplus::peering

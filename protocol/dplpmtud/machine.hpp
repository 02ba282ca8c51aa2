// Datagram PLPMTUD (RFC 8899) for one path. It has no I/O and no clock, and knows nothing of UDP
// options: events and the time go in, and the next probe comes out. Sizes are of IP packets.
//
// Three timers drive it. Until a probe is answered it *connects*: probes alternate between
// BASE_PLPMTU and a small size, with back-off. Then it *searches* upwards (search.hpp), and
// *checks* the size in use (black_hole_detector.hpp). A check takes three PROBE_TIMERs to fail, so
// that random loss does not cause a new search. A caller that cannot lose data for so long sets
// `falls_on_suspicion`, and sends by `usable_size`, which falls at the first timeout
// (fallback.hpp).
#pragma once

#include <string_view>

#include <surplus/dplpmtud.hpp>

#include "protocol/dplpmtud/black_hole_detector.hpp"
#include "protocol/dplpmtud/fallback.hpp"
#include "protocol/ip/address.hpp"

namespace surplus::dplpmtud {

/// Why the size in use last changed.
enum class Cause : u8 { start, probe, black_hole, ptb, silence, link_mtu, peer_stopped };

std::string_view name_of(Cause cause) noexcept;

/// A hint from similar paths. It only sets the first probe's size, and the initial RTT.
struct Estimate {
    u16 size = 0;
    Duration rtt{};
    /// If that size works, nothing larger is tried unless the path stays in use.
    bool suffices = false;
};

/// The wait after the probe numbered `attempt`, from 0, while none is answered. The first three are
/// an RTT apart; then it doubles, so that the first minute sees eight at most.
Duration retry_interval(u8 attempt, Duration probe_timer) noexcept;

class Machine {
public:
    /// Starts in DISABLED. `settings` must outlive the machine.
    Machine(const Settings& settings, Family family, u16 link_mtu) noexcept;

    /// Enters BASE. The first probe is due at once.
    void start(TimePoint now) noexcept;
    void start(TimePoint now, const Estimate& estimate) noexcept;

    /// For a caller that shares one back-off among paths: sends nothing more, unless `retry` asks
    /// for the probe numbered `attempt`. Late answers still count.
    void disable() noexcept;
    void retry(u8 attempt, TimePoint now) noexcept;
    /// When the first `max_probes` probes time out, or `never` if they have not all been sent.
    TimePoint unanswered_at() const noexcept;

    /// When `poll` next has something to do. Any event may change it.
    TimePoint deadline() const noexcept;

    /// Runs the timers. A returned probe has `token`, which must be unpredictable, and is to be
    /// sent at once.
    std::optional<Probe> poll(TimePoint now, u32 token) noexcept;

    /// Returns false, and changes nothing, unless `token` is that of a recent, unanswered probe.
    bool on_answer(u32 token, TimePoint now, Hints hints = {}) noexcept;
    /// Like `on_answer`, for a PTB that quotes a probe. Also false if `mtu` is impossible (§4.6.2).
    /// A PTB with no token cannot be validated, and only calls `suspect`.
    bool on_ptb(std::optional<u32> token, size_t mtu, TimePoint now) noexcept;

    /// The peer has said that it is stopping. Returns false, and changes nothing, unless `token` is
    /// that of a recent probe, answered or not.
    bool on_peer_stopped(u32 token) noexcept;
    /// The caller knows by other means that the peer is gone.
    void on_peer_lost(Cause cause) noexcept;

    /// How often to check a busy path. Zero without `falls_on_suspicion`, or for a slow peer.
    Duration check_interval() const noexcept;
    /// Checks the size with a probe now.
    void check_now(TimePoint now) noexcept;
    /// Uses a REQ that was just sent with data, in packets of up to `size`, as a check of the size
    /// (RFC 9869 §4.5).
    void on_data_probe(u32 token, u16 size, TimePoint now) noexcept;
    /// Ends PMTU_RAISE_TIMER early.
    void search_now(TimePoint now) noexcept;

    /// Data that depends on the size was sent. An idle path is not probed.
    void on_data(TimePoint now) noexcept { last_data_ = now; }
    /// There are signs of a black hole: lost data, or a PTB that cannot be validated.
    void suspect(TimePoint now) noexcept;
    void on_link_mtu(u16 link_mtu, TimePoint now) noexcept;

    State state() const noexcept;
    /// PLPMTU
    u16 size() const noexcept { return size_; }
    /// The size in which to send, or 0 while the peer cannot be relied on.
    u16 usable_size() const noexcept;
    Cause cause() const noexcept { return cause_; }
    /// Zero until it is measured.
    Duration rtt() const noexcept { return std::chrono::microseconds{rtt_microseconds_}; }
    /// How long to wait for an answer.
    Duration answer_timeout() const noexcept;
    /// Whether an answer has timed out, and none has come since.
    bool is_in_doubt() const noexcept { return fallback_.has_timeouts(); }
    bool peer_answers() const noexcept { return peer_answers_; }
    /// Whether a probe of the size in use has been answered.
    bool is_connected() const noexcept { return phase_ >= Phase::estimated; }
    /// Whether the size is believed exact, though the last probes may still be in flight.
    bool is_settled() const noexcept {
        return is_connected() && (!is_searching() || search_.at_boundary());
    }
    /// Whether the size is an estimate that has worked, with nothing larger tried.
    bool is_estimate() const noexcept { return phase_ == Phase::estimated; }

private:
    static constexpr Duration assumed_rtt = std::chrono::milliseconds{100};

    /// Finer than `State`. From `estimated` on, a probe of the size in use has been answered.
    enum class Phase : u8 {
        disabled,          ///< The first probes went unanswered, and later ones back off.
        base,              ///< The first probes are going out.
        probing_estimate,  ///< Like `base`, but an answer to the estimate will spare the search.
        estimated,         ///< The estimate works. The search begins if the path stays in use.
        sending_min_pmtu,  ///< The search begins with a small probe that has the MinPMTU option.
        searching,
        verifying,  ///< The search has ended on silence, which may have been an outage.
        complete,
    };

    struct Sent {
        u32 token = 0;
        u16 size = 0;  // 0 once it is answered
        u16 millisecond = 0;
    };

    u16 base() const noexcept {
        return std::min(std::max(base_plpmtu(family_), settings_->smallest_probe), link_mtu_);
    }
    u16 minimum() const noexcept {
        return std::min(std::max(min_plpmtu(family_), settings_->smallest_probe), link_mtu_);
    }
    bool may_send_min_pmtu() const noexcept {
        return settings_->can_ask_path && family_ == Family::ipv6 && min_pmtu_failures_ < 2 &&
               size_ < link_mtu_;
    }
    bool is_searching() const noexcept {
        return phase_ == Phase::sending_min_pmtu || phase_ == Phase::searching;
    }
    bool uses_fallback() const noexcept { return is_connected() && settings_->falls_on_suspicion; }
    Duration probe_timer() const noexcept;
    Duration raise_timer() const noexcept;
    TimePoint paced(TimePoint due) const noexcept;
    TimePoint if_in_use(TimePoint due) const noexcept;
    TimePoint connect_deadline() const noexcept;
    TimePoint check_deadline() const noexcept;
    TimePoint search_deadline() const noexcept;

    std::optional<u16> connect(TimePoint now) noexcept;
    std::optional<u16> check(TimePoint now) noexcept;
    std::optional<u16> retry_after_timeout(TimePoint now) noexcept;
    std::optional<u16> search(TimePoint now) noexcept;

    void note_answer(u32 token, TimePoint now) noexcept;
    void on_first_answer(u16 size, const Hints& hints, TimePoint now) noexcept;
    void on_confirmed(u16 size, u32 token, TimePoint now) noexcept;

    static u16 millisecond_of(TimePoint time) noexcept {
        return static_cast<u16>(time.since_origin() / std::chrono::milliseconds{1});
    }
    Sent* find(u32 token) noexcept;
    void measure_rtt(const Sent& sent, TimePoint now) noexcept;
    void begin_search(u16 limit, TimePoint now) noexcept;
    void resume_search(TimePoint now) noexcept;
    void fall(u16 size, Cause cause, TimePoint now) noexcept;
    void set_size(u16 size, Cause cause) noexcept;

    const Settings* settings_;
    TimePoint due_ =
        never;  // of the next attempt to connect, step of the search, or PMTU_RAISE_TIMER
    TimePoint last_sent_ = TimePoint::min();
    TimePoint last_data_ = TimePoint::min();
    std::array<Sent, 4> sent_{};  // the latest first
    [[no_unique_address]] Fallback fallback_;
    [[no_unique_address]] BlackHoleDetector detector_;
    [[no_unique_address]] Search search_;
    u32 rtt_microseconds_ = 0;
    u32 answered_token_ = 0;
    u32 data_token_ = 0;
    u16 data_size_ = 0;  // of the REQ that left with data; 0 once it is answered
    u16 estimate_ = 0;
    u16 link_mtu_;
    u16 size_;
    Family family_;
    Cause cause_ = Cause::start;
    u8 attempts_ = 0;  // to connect
    u8 unanswered_ = 0;
    u8 pacing_level_ : 3 = 0;
    u8 raise_shift_ : 3 = 0;  // PMTU_RAISE_TIMER is halved this many times
    u8 min_pmtu_failures_ : 2 = 0;
    Phase phase_ : 3 = Phase::disabled;
    bool peer_answers_ : 1 = false;  // some probe was answered, and no silence has followed
};

}  // namespace surplus::dplpmtud

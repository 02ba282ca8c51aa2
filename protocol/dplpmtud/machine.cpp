// The machine's timers, and the probes that they send.
#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {
namespace {

using namespace std::chrono_literals;

constexpr Duration shortest_gap = 1ms;
/// The least gap between probes before the first answer, for which the peer may have to wake up.
constexpr Duration shortest_first_gap = 25ms;
/// Together with three answer timeouts, this detects a peer's crash within a second.
constexpr Duration busy_check_interval = 300ms;
constexpr Duration shortest_answer_timeout = 100ms;
constexpr u8 raise_shift_after_fall = 6;

u8 incremented(u8 count) noexcept {
    return count == UINT8_MAX ? count - 1 : count + 1;  // alternates at the top, to keep parity
}

}  // namespace

std::string_view name_of(State state) noexcept {
    constexpr std::array names{"disabled", "base", "searching", "search_complete", "error"};
    return names[static_cast<size_t>(state)];
}

std::string_view name_of(Cause cause) noexcept {
    constexpr std::array names{"start",   "probe",    "black_hole",  "ptb",
                               "silence", "link_mtu", "peer_stopped"};
    return names[static_cast<size_t>(cause)];
}

Duration retry_interval(u8 attempt, Duration probe_timer) noexcept {
    const int doublings = std::min(attempt + 1 - max_probes, 12);
    return doublings < 0 ? 0s
                         : std::min(probe_timer * (1 << doublings),
                                    std::max(Settings{}.raise_timer, probe_timer));
}

Machine::Machine(const Settings& settings, Family family, u16 link_mtu) noexcept
    : settings_(&settings),
      link_mtu_(rounded_down(link_mtu, settings.size_step)),
      size_(std::min(base_plpmtu(family), link_mtu_)),
      family_(family) {}

State Machine::state() const noexcept {
    if (!is_connected()) {
        return phase_ != Phase::disabled ? State::base
               : peer_answers_           ? State::error
                                         : State::disabled;
    }
    return size_ < base()   ? State::error
           : is_searching() ? State::searching
                            : State::search_complete;
}

u16 Machine::usable_size() const noexcept {
    // After the size has fallen, the new one is used while its first probe is in flight.
    return is_connected() ? std::min(size_, fallback_.limit())
           : peer_answers_ && phase_ != Phase::disabled && attempts_ <= 1 ? size_
                                                                          : 0;
}

void Machine::start(TimePoint now) noexcept {
    phase_ = Phase::base;
    attempts_ = unanswered_ = 0;
    estimate_ = data_size_ = 0;
    sent_ = {};
    due_ = now;
    detector_.rest_until(never);
    fallback_.reset();
}

void Machine::start(TimePoint now, const Estimate& estimate) noexcept {
    start(now);
    peer_answers_ = false;
    estimate_ = estimate.size != 0 ? std::clamp(estimate.size, minimum(), link_mtu_) : 0;
    phase_ = estimate_ != 0 && estimate.suffices ? Phase::probing_estimate : Phase::base;
    if (estimate.rtt > Duration{}) {
        rtt_microseconds_ = static_cast<u32>(std::clamp<Duration>(estimate.rtt, 1us, 60s) / 1us);
    }
}

Duration Machine::probe_timer() const noexcept {
    return std::max<Duration>({settings_->probe_timer, 3 * rtt(), 1s});  // §5.1.1
}

Duration Machine::answer_timeout() const noexcept {
    return fallback_.peer_is_slow() ? probe_timer() * 9 / 8
                                    : std::max<Duration>(shortest_answer_timeout, rtt() * 5 / 4);
}

Duration Machine::check_interval() const noexcept {
    return uses_fallback() && !fallback_.peer_is_slow()
               ? std::max<Duration>(busy_check_interval, 2 * rtt())
               : Duration{};
}

Duration Machine::raise_timer() const noexcept {
    const Duration full = settings_->raise_timer;
    return std::max(full / (1 << raise_shift_), std::min<Duration>(full, 5s));
}

// §3: probes are at least an RTT apart. If the latest was answered, an RTT has already passed.
TimePoint Machine::paced(TimePoint due) const noexcept {
    Duration gap = shortest_gap;
    if (pacing_level_ >= 2) {
        gap = probe_timer() * 9 / 8 * (1 << (pacing_level_ - 2));
    } else if (sent_.front().size != 0) {
        gap = std::max(gap, rtt_microseconds_ == 0 ? assumed_rtt : rtt() * 5 / 4);
        gap = peer_answers_ ? gap : std::max(gap, shortest_first_gap);
    }
    return std::max(due, last_sent_ + gap);
}

TimePoint Machine::if_in_use(TimePoint due) const noexcept {
    return due != never && last_data_ >= due - settings_->data_interval() ? due : never;
}

TimePoint Machine::connect_deadline() const noexcept {
    return phase_ != Phase::disabled || last_data_ >= due_ ? due_ : never;
}

TimePoint Machine::check_deadline() const noexcept {
    return detector_.checking()      ? detector_.due()
           : settings_->acknowledged ? never
                                     : if_in_use(detector_.due());
}

TimePoint Machine::search_deadline() const noexcept {
    return is_searching() ? due_ : size_ < link_mtu_ ? if_in_use(due_) : never;
}

TimePoint Machine::deadline() const noexcept {
    if (!is_connected()) {
        return paced(connect_deadline());
    }
    return paced(fallback_.has_timeouts()
                     ? fallback_.due()
                     : std::min({fallback_.due(), check_deadline(), search_deadline()}));
}

std::optional<Probe> Machine::poll(TimePoint now, u32 token) noexcept {
    std::optional<u16> size;
    // A timer that ends without a probe may make another one due.
    while (!size && deadline() <= now) {
        size = !is_connected()           ? connect(now)
               : fallback_.due() <= now  ? retry_after_timeout(now)
               : check_deadline() <= now ? check(now)
                                         : search(now);
    }
    if (!size) {
        return std::nullopt;
    }
    std::ranges::copy_backward(std::span{sent_}.first(sent_.size() - 1), sent_.end());
    sent_.front() = {token, *size, millisecond_of(now)};
    last_sent_ = now;
    unanswered_ = incremented(unanswered_);
    return Probe{*size, token, is_connected() && *size == Probe::small && size_ > Probe::small};
}

// Probes alternate between BASE_PLPMTU and a small size, to tell a narrow path from a silent peer.
// An estimate, if there is one, is tried first.
std::optional<u16> Machine::connect(TimePoint now) noexcept {
    if (attempts_ >= max_probes) {
        peer_answers_ = peer_answers_ && unanswered_ < max_probes;
        cause_ = peer_answers_ ? cause_ : Cause::silence;
        if (phase_ != Phase::disabled) {
            phase_ = Phase::disabled;
            return std::nullopt;
        }
    }
    u8 attempt = std::exchange(attempts_, incremented(attempts_));
    due_ = now + retry_interval(attempt, probe_timer());
    if (estimate_ != 0 && estimate_ != base() && attempt < max_probes) {
        if (attempt == 0) {
            return estimate_;
        }
        --attempt;
    }
    return attempt % 2 == 0 ? base()
           : minimum() < base()
               ? minimum()
               : std::min(std::max(Probe::small, settings_->smallest_probe), link_mtu_);
}

std::optional<u16> Machine::check(TimePoint now) noexcept {
    if (detector_.failed()) {
        const u16 before = size_;
        const bool base_may_work = size_ > base() && fallback_.limit() >= base();
        fall(base_may_work ? base() : minimum(), Cause::black_hole, now);
        search_.suggest(before, 0);  // retry the old size, in case it was only an outage
        return std::nullopt;
    }
    if (detector_.unanswered() != 0 && phase_ == Phase::verifying) {
        phase_ = Phase::complete;
        raise_shift_ = raise_shift_after_fall;
        due_ = std::min(due_, now + raise_timer());
    }
    if (uses_fallback() && fallback_.is_clear()) {
        fallback_.expect_answer_by(now + answer_timeout());
    }
    detector_.probe_sent(now, probe_timer());
    return size_;
}

std::optional<u16> Machine::retry_after_timeout(TimePoint now) noexcept {
    using Step = Fallback::Step;
    const u16 in_use = usable_size();
    const Step step = fallback_.on_timeout(base());
    if (step == Step::give_up) {
        on_peer_lost(Cause::silence);
        return std::nullopt;
    }
    // The last probe gets a whole PROBE_TIMER, for a peer that answers only once a second.
    fallback_.expect_answer_by(now + (step == Step::base_again ? probe_timer() : answer_timeout()));
    return step == Step::same_size ? (in_use != 0 ? in_use : size_)
           : step == Step::least   ? minimum()
                                   : std::min(size_, base());
}

std::optional<u16> Machine::search(TimePoint now) noexcept {
    if (phase_ == Phase::estimated) {
        begin_search(link_mtu_, now);
    } else if (!is_searching()) {
        begin_search(size_, now);  // PMTU_RAISE_TIMER: one more byte tells whether anything changed
        phase_ = may_send_min_pmtu() ? Phase::sending_min_pmtu : phase_;  // RFC 9268 §6.3.5
        raise_shift_ = (raise_shift_ - (raise_shift_ != 0)) & 7;
    }
    if (phase_ == Phase::sending_min_pmtu) {
        phase_ = Phase::searching;
        ++min_pmtu_failures_;
        return Probe::small;
    }
    const std::optional<u16> size = search_.next(size_, link_mtu_, settings_->size_step);
    if (size) {
        due_ = now + (search_.at_boundary() ? probe_timer() : 0s);
        return size;
    }
    phase_ = Phase::complete;
    due_ = now + raise_timer();
    pacing_level_ = std::min<u8>(pacing_level_, 1) & 7;
    // An outage also looks like the MTU limit, so check the final size at once.
    if (search_.at_boundary() && !settings_->acknowledged) {
        phase_ = Phase::verifying;
        detector_.suspect(now);
    }
    return std::nullopt;
}

void Machine::begin_search(u16 limit, TimePoint now) noexcept {
    search_.open(limit);
    if (phase_ == Phase::estimated) {
        search_.suggest(size_ + 1, size_);
    }
    resume_search(now);
}

void Machine::resume_search(TimePoint now) noexcept {
    phase_ = is_searching() ? phase_ : Phase::searching;
    due_ = now;
}

void Machine::set_size(u16 size, Cause cause) noexcept {
    if (std::exchange(size_, size) != size) {
        cause_ = cause;
    }
}

void Machine::fall(u16 size, Cause cause, TimePoint now) noexcept {
    set_size(size, cause);
    raise_shift_ = raise_shift_after_fall;
    search_ = {};
    start(now);
}

}  // namespace surplus::dplpmtud

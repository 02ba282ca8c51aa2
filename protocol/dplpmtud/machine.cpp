#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {
namespace {

using namespace std::chrono_literals;

constexpr Duration assumed_rtt = 100ms;
constexpr Duration shortest_gap = 1ms;
/// While an estimate's RTT is all that is known. A peer's first answer may have to wake it.
constexpr Duration shortest_first_gap = 25ms;
/// With three overdue answers after it, this finds a peer's crash within a second.
constexpr Duration busy_check_interval = 300ms;
constexpr Duration shortest_answer_timeout = 100ms;
constexpr u8 haste_after_fall = 6;
/// At this, probes are 18 PROBE_TIMERs apart.
constexpr u8 most_slowness = 6;

u16 millisecond_of(Time time) noexcept {
    return static_cast<u16>(time / 1ms);
}

u8 incremented(u8 count) noexcept {
    return count == UINT8_MAX ? count - 1 : count + 1;  // keeps alternating at its ceiling
}

}  // namespace

std::string_view name_of(State state) noexcept {
    constexpr std::array names{"disabled", "base", "searching", "search_complete", "error"};
    return names[static_cast<size_t>(state)];
}

std::string_view name_of(Cause cause) noexcept {
    constexpr std::array names{"start", "probe",   "inherited", "black_hole",
                               "ptb",   "silence", "link_mtu",  "peer_stopped"};
    return names[static_cast<size_t>(cause)];
}

Duration retry_interval(u8 attempt, Duration probe_timer) noexcept {
    const int doublings = std::min(attempt + 1 - max_probes, 12);
    return doublings < 0 ? 0s
                         : std::min(probe_timer * (1 << doublings),
                                    std::max(Settings{}.raise_timer, probe_timer));
}

Machine::Machine(const Settings& settings, Family family, u16 most) noexcept
    : settings_(&settings),
      most_(most),
      size_(std::min(base_plpmtu(family), most)),
      family_(family) {}

State Machine::state() const noexcept {
    if (!connected_) {
        return given_up_ ? (peer_answers_ ? State::error : State::disabled) : State::base;
    }
    return size_ < base() ? State::error : searching_ ? State::searching : State::search_complete;
}

u16 Machine::usable_size() const noexcept {
    // After a fall, the new size is used while its first probe is out.
    return connected_                                      ? std::min(size_, suspicion_.limit())
           : peer_answers_ && !given_up_ && attempts_ <= 1 ? size_
                                                           : 0;
}

void Machine::start(Time now) noexcept {
    connected_ = searching_ = given_up_ = in_doubt_ = is_estimate_ = false;
    attempts_ = unanswered_ = 0;
    estimate_ = data_size_ = 0;
    sent_ = {};
    due_ = now;
    detector_.rest_until(never);
    suspicion_.reset();
}

void Machine::start(Time now, const Estimate& estimate) noexcept {
    start(now);
    peer_answers_ = false;
    estimate_ = estimate.size != 0 ? std::clamp(estimate.size, least(), most_) : 0;
    is_estimate_ = estimate_ != 0 && estimate.suffices;
    if (estimate.rtt > Duration{}) {
        rtt_microseconds_ = static_cast<u32>(std::clamp<Duration>(estimate.rtt, 1us, 60s) / 1us);
    }
}

void Machine::disable() noexcept {
    connected_ = searching_ = is_estimate_ = false;
    given_up_ = true;
    peer_answers_ = peer_answers_ && unanswered_ < max_probes;
    cause_ = peer_answers_ || cause_ == Cause::peer_stopped ? cause_ : Cause::silence;
    size_ = base();
    estimate_ = data_size_ = 0;
    due_ = never;
    suspicion_.reset();
}

void Machine::retry(u8 attempt, Time now) noexcept {
    disable();
    attempts_ = attempt;
    due_ = last_data_ = now;
}

Time Machine::unanswered_at() const noexcept {
    return connected_ || attempts_ < max_probes
               ? never
               : last_sent_ + std::max<Duration>(assumed_rtt, rtt() * 5 / 4);
}

void Machine::lose_peer(Cause cause) noexcept {
    search_ = {};
    search_.suggest(connected_ ? size_ : 0, 0);  // it may come back on the same path
    peer_answers_ = false;
    attempts_ = max_probes;
    disable();
    cause_ = cause;
    due_ = last_sent_ + probe_timer();
}

bool Machine::on_peer_stopped(u32 token) noexcept {
    const bool is_ours = token != 0 && (token == answered_token_ || token == data_token_ ||
                                        std::ranges::count(sent_, token, &Sent::token) != 0);
    if (is_ours) {
        // An answer that is still on its way means nothing now.
        std::ranges::for_each(sent_, [](Sent& sent) { sent.size = 0; });
        lose_peer(Cause::peer_stopped);
    }
    return is_ours;
}

void Machine::on_port_unreachable() noexcept {
    if (!peer_answers_ && !given_up_ && attempts_ != 0) {
        lose_peer(Cause::silence);
    }
}

void Machine::inherit(const Machine& sibling, bool at_base, Time now) noexcept {
    rtt_microseconds_ = sibling.rtt_microseconds_;
    cause_ = Cause::inherited;
    last_data_ = now;
    connected_ = peer_answers_ = true;
    size_ = std::min(sibling.size_, at_base ? base() : most_);
    haste_ = sibling.haste_;
    // Timers that are due run only if the flow goes on. So that a series of flows which do not is
    // checked as well, one of them counts as in use once the sibling's knowledge is old.
    const Time if_it_goes_on = now + settings_->data_interval() + 1ns;
    const bool is_old = sibling.last_sent_ + settings_->confirmation_timer <= now;
    due_ = at_base || sibling.state() != State::search_complete ? if_it_goes_on
           : is_old                                             ? sibling.due_
                    : std::max(sibling.due_, if_it_goes_on);
    detector_.rest_until(is_old ? now : if_it_goes_on);
}

void Machine::follow(const Machine& seeker) noexcept {
    // Three probes with no answer are enough to spare a later flow the wait.
    given_up_ = seeker.given_up_ || (seeker.attempts_ >= max_probes &&
                                     last_data_ > seeker.last_sent_ + assumed_rtt / 2);
    cause_ = given_up_ ? Cause::silence : cause_;
    due_ = never;
}

bool Machine::take_turn_of(Machine& seeker, Time now) noexcept {
    if (!seeker.given_up_ || seeker.due_ > now || seeker.deadline() != never) {
        return false;
    }
    attempts_ = seeker.attempts_;
    unanswered_ = seeker.unanswered_;
    due_ = std::exchange(seeker.due_, never);
    return true;
}

Duration Machine::probe_timer() const noexcept {
    return std::max<Duration>({settings_->probe_timer, 3 * rtt(), 1s});  // §5.1.1
}

Duration Machine::answer_timeout() const noexcept {
    return suspicion_.peer_is_slow() ? probe_timer() * 9 / 8
                                     : std::max<Duration>(shortest_answer_timeout, rtt() * 5 / 4);
}

Duration Machine::check_interval() const noexcept {
    return is_watched() && !suspicion_.peer_is_slow()
               ? std::max<Duration>(busy_check_interval, 2 * rtt())
               : Duration{};
}

Duration Machine::raise_timer() const noexcept {
    const Duration full = settings_->raise_timer;
    return std::max(full / (1 << haste_), std::min<Duration>(full, 5s));
}

// §3: probes are at least an RTT apart. An answer to the latest shows that one has passed.
Time Machine::paced(Time due) const noexcept {
    Duration gap = shortest_gap;
    if (slowness_ >= 2) {
        gap = probe_timer() * 9 / 8 * (1 << (slowness_ - 2));
    } else if (sent_.front().size != 0) {
        gap = std::max(gap, rtt_microseconds_ == 0 ? assumed_rtt : rtt() * 5 / 4);
        gap = peer_answers_ ? gap : std::max(gap, shortest_first_gap);
    }
    return std::max(due, last_sent_ + gap);
}

Time Machine::if_in_use(Time due) const noexcept {
    return due != never && last_data_ >= due - settings_->data_interval() ? due : never;
}

Time Machine::connect_deadline() const noexcept {
    return !given_up_ || last_data_ >= due_ ? due_ : never;
}

Time Machine::check_deadline() const noexcept {
    return detector_.checking()      ? detector_.due()
           : settings_->acknowledged ? never
                                     : if_in_use(detector_.due());
}

Time Machine::search_deadline() const noexcept {
    return searching_ ? due_ : size_ < most_ ? if_in_use(due_) : never;
}

Time Machine::deadline() const noexcept {
    if (!connected_) {
        return paced(connect_deadline());
    }
    return paced(suspicion_.is_aroused()
                     ? suspicion_.due()
                     : std::min({suspicion_.due(), check_deadline(), search_deadline()}));
}

std::optional<Probe> Machine::poll(Time now, u32 token) noexcept {
    std::optional<u16> size;
    // A timer that ends without a probe may make another one due.
    while (!size && deadline() <= now) {
        size = !connected_               ? connect(now)
               : suspicion_.due() <= now ? follow_up(now)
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
    return Probe{*size, token, connected_ && *size == Probe::small && size_ > Probe::small};
}

// BASE_PLPMTU and a small size take turns, to tell a narrow path from a silent peer. An
// estimate goes ahead of them.
std::optional<u16> Machine::connect(Time now) noexcept {
    if (attempts_ >= max_probes) {
        peer_answers_ = peer_answers_ && unanswered_ < max_probes;
        cause_ = peer_answers_ ? cause_ : Cause::silence;
        if (!given_up_) {
            given_up_ = true;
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
    return attempt % 2 == 0   ? base()
           : least() < base() ? least()
                              : std::min(std::max(Probe::small, settings_->smallest_probe), most_);
}

std::optional<u16> Machine::check(Time now) noexcept {
    if (detector_.failed()) {
        const u16 before = size_;
        const bool base_may_work = size_ > base() && suspicion_.limit() >= base();
        fall(base_may_work ? base() : least(), Cause::black_hole, now);
        search_.suggest(before, 0);  // it may have been an outage
        return std::nullopt;
    }
    if (detector_.unanswered() != 0 && in_doubt_) {
        in_doubt_ = false;
        haste_ = haste_after_fall;
        due_ = std::min(due_, now + raise_timer());
    }
    if (is_watched() && suspicion_.is_clear()) {
        suspicion_.expect_answer_by(now + answer_timeout());
    }
    detector_.probe_sent(now, probe_timer());
    return size_;
}

std::optional<u16> Machine::follow_up(Time now) noexcept {
    using Step = Suspicion::Step;
    const u16 in_use = usable_size();
    const Step step = suspicion_.on_overdue(base());
    if (step == Step::give_up) {
        lose_peer(Cause::silence);
        return std::nullopt;
    }
    // The last call waits for a peer that answers once a second.
    suspicion_.expect_answer_by(now +
                                (step == Step::base_again ? probe_timer() : answer_timeout()));
    return step == Step::same_size ? (in_use != 0 ? in_use : size_)
           : step == Step::least   ? least()
                                   : std::min(size_, base());
}

std::optional<u16> Machine::search(Time now) noexcept {
    if (is_estimate_) {
        is_estimate_ = false;
        begin_search(most_, now);
        search_.suggest(size_ + 1, size_);
    } else if (!searching_) {
        begin_search(size_, now);  // PMTU_RAISE_TIMER: one more byte tells whether anything changed
        should_ask_ = may_ask();   // RFC 9268 §6.3.5
        haste_ = (haste_ - (haste_ != 0)) & 7;
    }
    if (should_ask_) {
        should_ask_ = false;
        ++asks_ignored_;
        return Probe::small;
    }
    const std::optional<u16> size = search_.next(size_, most_);
    if (size) {
        due_ = now + (search_.at_boundary() ? probe_timer() : 0s);
        return size;
    }
    searching_ = false;
    due_ = now + raise_timer();
    slowness_ = std::min<u8>(slowness_, 1) & 7;
    // An outage looks like a boundary too, so the size that is kept is checked at once.
    in_doubt_ = search_.at_boundary() && !settings_->acknowledged;
    if (in_doubt_) {
        detector_.suspect(now);
    }
    return std::nullopt;
}

void Machine::begin_search(u16 limit, Time now) noexcept {
    search_.open(limit);
    searching_ = true;
    due_ = now;
}

void Machine::set_size(u16 size, Cause cause) noexcept {
    if (std::exchange(size_, size) != size) {
        cause_ = cause;
    }
}

void Machine::fall(u16 size, Cause cause, Time now) noexcept {
    set_size(size, cause);
    haste_ = haste_after_fall;
    search_ = {};
    start(now);
}

Machine::Sent* Machine::find(u32 token) noexcept {
    const auto found = std::ranges::find_if(
        sent_, [&](const Sent& sent) { return sent.token == token && sent.size != 0; });
    return found == sent_.end() ? nullptr : &*found;
}

void Machine::measure_rtt(const Sent& sent, Time now) noexcept {
    const Duration sample = &sent == &sent_.front()
                                ? now - last_sent_
                                : static_cast<u16>(millisecond_of(now) - sent.millisecond) * 1ms;
    const Duration smoothed = rtt_microseconds_ == 0 ? sample : (3 * rtt() + sample) / 4;
    rtt_microseconds_ = static_cast<u32>(std::clamp<Duration>(smoothed, 1us, 60s) / 1us);
}

void Machine::note_answer(u32 token, Time now) noexcept {
    answered_token_ = token;
    suspicion_.time_answer(millisecond_of(now));
}

bool Machine::on_answer(u32 token, Time now, Hints hints) noexcept {
    if (data_size_ != 0 && token == data_token_) {
        note_answer(token, now);
        const u16 size = std::exchange(data_size_, 0);
        if (size >= least() || !suspicion_.is_aroused()) {
            on_confirmed(size, token, now);
        }
        return true;
    }
    Sent* const sent = find(token);
    if (sent == nullptr) {
        return false;
    }
    measure_rtt(*sent, now);
    note_answer(token, now);
    const u16 size = std::min(std::exchange(sent->size, 0), most_);
    const u8 unanswered = std::exchange(unanswered_, 0);
    const bool was_silent = !peer_answers_ && given_up_;
    peer_answers_ = true;

    if (size < least()) {
        asks_ignored_ = connected_ ? 0 : asks_ignored_;
        if (was_silent && settings_->falls_on_suspicion) {
            start(now);
            attempts_ = 2;  // a small probe makes no size usable, and BASE_PLPMTU is next
        }
    } else if (!connected_) {
        on_first_answer(size, hints, now);
    } else if (size > size_) {
        set_size(size, Cause::probe);
        const bool was_at_boundary = search_.at_boundary();
        // A run of silences that turns out false, more than once, is a peer that limits its
        // answers.
        // One that was only held up answers the earlier probes first.
        if (search_.answered(size, most_) && was_at_boundary && unanswered > max_probes + 1 &&
            sent == &sent_.front()) {
            slowness_ = std::min<u8>(slowness_ + 1, most_slowness) & 7;
        }
        searching_ = true;
        is_estimate_ = false;
        due_ = now;
    }
    if (hints.returns_pmtu(most_)) {
        search_.suggest(static_cast<u16>(hints.returned_pmtu | (hints.returned_pmtu == size_)),
                        size_);
    }
    if (connected_ && size >= least()) {
        on_confirmed(size, token, now);
    }
    return true;
}

void Machine::on_first_answer(u16 size, const Hints& hints, Time now) noexcept {
    connected_ = true;
    size_ = size;
    cause_ = cause_ == Cause::black_hole || cause_ == Cause::ptb ? cause_ : Cause::probe;
    is_estimate_ = is_estimate_ && size == estimate_ && size < most_;
    if (is_estimate_) {
        due_ = now + settings_->data_interval() + 1ns;  // which runs only if more data follows
        return;
    }
    should_ask_ = may_ask();
    begin_search(most_, now);
    const auto peer_mtu = static_cast<u16>(std::min<size_t>(hints.peer_mtu, most_));
    search_.suggest(size == estimate_ ? size + 1 : size < base() ? base() : peer_mtu, size);
}

/// Packets of `size` have reached the peer.
void Machine::on_confirmed(u16 size, u32 token, Time now) noexcept {
    if (size >= size_) {
        in_doubt_ = false;
        detector_.rest_until(now + settings_->confirmation_timer);
        suspicion_.clear(token % 64 == 0);  // tokens are random, so this is one time in 64
        return;
    }
    if (suspicion_.is_aroused() && detector_.unanswered() <= 1) {
        // The peer is there, so the size in use is what the check is about from now on.
        detector_.rest_until(never);
        detector_.suspect(now);
    }
    suspicion_.on_answer(size);
}

void Machine::check_now(Time now) noexcept {
    if (connected_) {
        detector_.suspect(now);
    }
}

void Machine::on_data_probe(u32 token, u16 size, Time now) noexcept {
    if (is_watched()) {
        data_token_ = token;
        data_size_ = size;
        suspicion_.expect_answer_by(now + answer_timeout());
    }
}

void Machine::revalidate(Time now) noexcept {
    if (is_watched()) {
        suspicion_.distrust(now);
    }
}

void Machine::search_now(Time now) noexcept {
    if (connected_ && !searching_) {
        due_ = last_data_ = now;
    }
}

bool Machine::on_ptb(std::optional<u32> token, size_t mtu, Time now) noexcept {
    if (!token) {
        suspect(now);  // anyone could have made it up, so a probe will see
        return false;
    }
    Sent* const sent = find(*token);
    if (sent == nullptr || mtu >= sent->size || mtu < least()) {
        return false;
    }
    sent->size = 0;
    const auto reported = static_cast<u16>(mtu);
    if (!connected_) {
        search_.suggest(reported, 0);  // the small probe is next
    } else if (reported < size_) {
        fall(reported >= base() ? base() : least(), Cause::ptb, now);
        search_.suggest(reported, 0);
    } else if (searching_) {
        search_.cap(reported);
        due_ = now;
    }
    return true;
}

void Machine::suspect(Time now) noexcept {
    if (connected_) {
        // A flood of forged signs draws one check for each PROBE_TIMER.
        const Time confirmed = detector_.due() - settings_->confirmation_timer;
        detector_.suspect(std::max(now, confirmed + probe_timer()));
    }
}

void Machine::on_link_mtu(u16 most, Time now) noexcept {
    if (most > std::exchange(most_, most) && connected_) {
        begin_search(most, now);
    }
    estimate_ = std::min(estimate_, most);
    set_size(std::min(size_, most), Cause::link_mtu);
}

}  // namespace surplus::dplpmtud

#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {
namespace {

using namespace std::chrono_literals;

constexpr Duration assumed_rtt = 100ms;
constexpr Duration shortest_gap = 1ms;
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
                               "ptb",   "silence", "link_mtu"};
    return names[static_cast<size_t>(cause)];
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

void Machine::start(Time now) noexcept {
    connected_ = searching_ = given_up_ = in_doubt_ = false;
    attempts_ = unanswered_ = 0;
    sent_ = {};
    due_ = now;
    detector_.rest_until(never);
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
    return paced(connected_ ? std::min(check_deadline(), search_deadline()) : connect_deadline());
}

std::optional<Probe> Machine::poll(Time now, u32 token) noexcept {
    std::optional<u16> size;
    // A timer that ends without a probe may make another one due.
    while (!size && deadline() <= now) {
        size = !connected_ ? connect(now) : check_deadline() <= now ? check(now) : search(now);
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

// BASE_PLPMTU and a small size take turns, to tell a narrow path from a silent peer. The first
// three are an RTT apart; then the timer doubles, so that the first minute sees eight at most.
std::optional<u16> Machine::connect(Time now) noexcept {
    if (attempts_ >= max_probes) {
        peer_answers_ = peer_answers_ && unanswered_ < max_probes;
        cause_ = peer_answers_ ? cause_ : Cause::silence;
        if (!given_up_) {
            given_up_ = true;
            return std::nullopt;
        }
    }
    const u8 attempt = std::exchange(attempts_, incremented(attempts_));
    const int doublings = std::min(attempt + 1 - max_probes, 12);
    due_ = now + (doublings < 0 ? 0s
                                : std::min(probe_timer() * (1 << doublings),
                                           std::max(Settings{}.raise_timer, probe_timer())));
    return attempt % 2 == 0   ? base()
           : least() < base() ? least()
                              : std::min(std::max(Probe::small, settings_->smallest_probe), most_);
}

std::optional<u16> Machine::check(Time now) noexcept {
    if (detector_.failed()) {
        const u16 before = size_;
        fall(size_ > base() ? base() : least(), Cause::black_hole, now);
        search_.suggest(before, 0);  // it may have been an outage
        return std::nullopt;
    }
    if (detector_.unanswered() != 0 && in_doubt_) {
        in_doubt_ = false;
        haste_ = haste_after_fall;
        due_ = std::min(due_, now + raise_timer());
    }
    detector_.probe_sent(now, probe_timer());
    return size_;
}

std::optional<u16> Machine::search(Time now) noexcept {
    if (!searching_) {
        begin_search(size_, now);  // PMTU_RAISE_TIMER: one more byte tells whether anything changed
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

bool Machine::on_answer(u32 token, Time now, Hints hints) noexcept {
    Sent* const sent = find(token);
    if (sent == nullptr) {
        return false;
    }
    measure_rtt(*sent, now);
    const u16 size = std::min(std::exchange(sent->size, 0), most_);
    const u8 unanswered = std::exchange(unanswered_, 0);
    peer_answers_ = true;

    if (size < least()) {
        asks_ignored_ = connected_ ? 0 : asks_ignored_;
    } else if (!connected_) {
        connected_ = true;
        size_ = size;
        cause_ = cause_ == Cause::black_hole || cause_ == Cause::ptb ? cause_ : Cause::probe;
        should_ask_ =
            settings_->can_ask_path && family_ == Family::ipv6 && asks_ignored_ < 2 && size < most_;
        begin_search(most_, now);
        search_.suggest(
            size < base() ? base() : static_cast<u16>(std::min<size_t>(hints.peer_mtu, most_)),
            size);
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
        due_ = now;
    }
    if (hints.returns_pmtu(most_)) {
        search_.suggest(static_cast<u16>(hints.returned_pmtu | (hints.returned_pmtu == size_)),
                        size_);
    }
    if (connected_ && size >= size_) {
        in_doubt_ = false;
        detector_.rest_until(now + settings_->confirmation_timer);
    }
    return true;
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
    set_size(std::min(size_, most), Cause::link_mtu);
}

}  // namespace surplus::dplpmtud

// The machine when its peer is silent or has stopped, and what like paths share.
#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {

using namespace std::chrono_literals;

void Machine::disable() noexcept {
    phase_ = Phase::disabled;
    peer_answers_ = peer_answers_ && unanswered_ < max_probes;
    cause_ = peer_answers_ || cause_ == Cause::peer_stopped ? cause_ : Cause::silence;
    size_ = base();
    estimate_ = data_size_ = 0;
    due_ = never;
    fallback_.reset();
}

void Machine::retry(u8 attempt, TimePoint now) noexcept {
    disable();
    attempts_ = attempt;
    due_ = last_data_ = now;
}

TimePoint Machine::unanswered_at() const noexcept {
    return is_connected() || attempts_ < max_probes
               ? never
               : last_sent_ + std::max<Duration>(assumed_rtt, rtt() * 5 / 4);
}

void Machine::on_peer_lost(Cause cause) noexcept {
    search_ = {};
    search_.suggest(is_connected() ? size_ : 0, 0);  // it may come back on the same path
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
        on_peer_lost(Cause::peer_stopped);
    }
    return is_ours;
}

void Machine::on_port_unreachable() noexcept {
    if (!peer_answers_ && phase_ != Phase::disabled && attempts_ != 0) {
        on_peer_lost(Cause::silence);
    }
}

void Machine::inherit(const Machine& sibling, bool at_base, TimePoint now) noexcept {
    rtt_microseconds_ = sibling.rtt_microseconds_;
    cause_ = Cause::inherited;
    last_data_ = now;
    phase_ = is_connected() ? phase_ : Phase::complete;
    peer_answers_ = true;
    size_ = std::min(sibling.size_, at_base ? base() : link_mtu_);
    raise_shift_ = sibling.raise_shift_;
    // Timers that are due run only if the flow goes on. So that a series of flows which do not is
    // checked as well, one of them counts as in use once the sibling's knowledge is old.
    const TimePoint if_it_goes_on = now + settings_->data_interval() + 1ns;
    const bool is_old = sibling.last_sent_ + settings_->confirmation_timer <= now;
    due_ = at_base || sibling.state() != State::search_complete ? if_it_goes_on
           : is_old                                             ? sibling.due_
                    : std::max(sibling.due_, if_it_goes_on);
    detector_.rest_until(is_old ? now : if_it_goes_on);
}

void Machine::follow(const Machine& prober) noexcept {
    // Three probes with no answer are enough to spare a later flow the wait.
    const bool is_silent =
        prober.phase_ == Phase::disabled ||
        (prober.attempts_ >= max_probes && last_data_ > prober.last_sent_ + assumed_rtt / 2);
    phase_ = is_connected() ? phase_ : is_silent ? Phase::disabled : Phase::base;
    cause_ = is_silent ? Cause::silence : cause_;
    due_ = never;
}

bool Machine::take_turn_of(Machine& prober, TimePoint now) noexcept {
    if (prober.phase_ != Phase::disabled || prober.due_ > now || prober.deadline() != never) {
        return false;
    }
    attempts_ = prober.attempts_;
    unanswered_ = prober.unanswered_;
    due_ = std::exchange(prober.due_, never);
    return true;
}

}  // namespace surplus::dplpmtud

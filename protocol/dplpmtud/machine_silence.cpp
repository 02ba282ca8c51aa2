// The machine when its peer is silent or has stopped.
#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {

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
    search_.suggest(is_connected() ? size_ : 0, 0);  // the peer may return on the same path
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
        // Ignore any answers that are still in flight.
        std::ranges::for_each(sent_, [](Sent& sent) { sent.size = 0; });
        on_peer_lost(Cause::peer_stopped);
    }
    return is_ours;
}

}  // namespace surplus::dplpmtud

// What answers, PTBs and the caller's other events do to the machine.
#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {
namespace {

/// At this level, probes are 18 PROBE_TIMERs apart.
constexpr u8 max_pacing_level = 6;

}  // namespace

using namespace std::chrono_literals;

Machine::Sent* Machine::find(u32 token) noexcept {
    const auto found = std::ranges::find_if(
        sent_, [&](const Sent& sent) { return sent.token == token && sent.size != 0; });
    return found == sent_.end() ? nullptr : &*found;
}

void Machine::measure_rtt(const Sent& sent, TimePoint now) noexcept {
    const Duration sample = &sent == &sent_.front()
                                ? now - last_sent_
                                : static_cast<u16>(millisecond_of(now) - sent.millisecond) * 1ms;
    const Duration smoothed = rtt_microseconds_ == 0 ? sample : (3 * rtt() + sample) / 4;
    rtt_microseconds_ = static_cast<u32>(std::clamp<Duration>(smoothed, 1us, 60s) / 1us);
}

void Machine::note_answer(u32 token, TimePoint now) noexcept {
    answered_token_ = token;
    fallback_.time_answer(millisecond_of(now));
}

bool Machine::on_answer(u32 token, TimePoint now, Hints hints) noexcept {
    if (data_size_ != 0 && token == data_token_) {
        note_answer(token, now);
        const u16 size = std::exchange(data_size_, 0);
        if (size >= minimum() || !fallback_.has_timeouts()) {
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
    const u16 size = std::min(std::exchange(sent->size, 0), link_mtu_);
    const u8 unanswered = std::exchange(unanswered_, 0);
    const bool was_silent = !peer_answers_ && phase_ == Phase::disabled;
    peer_answers_ = true;

    if (size < minimum()) {
        min_pmtu_failures_ = is_connected() ? 0 : min_pmtu_failures_;
        if (was_silent && settings_->falls_on_suspicion) {
            start(now);
            attempts_ = 2;  // a small probe makes no size usable, and BASE_PLPMTU is next
        }
    } else if (!is_connected()) {
        on_first_answer(size, hints, now);
    } else if (size > size_) {
        set_size(size, Cause::probe);
        const bool was_at_boundary = search_.at_boundary();
        // A size that seemed too large has passed after all. If that recurs, the peer rate-limits
        // its answers, so probe more slowly. A mere delay would have brought older answers first.
        if (search_.answered(size, link_mtu_) && was_at_boundary && unanswered > max_probes + 1 &&
            sent == &sent_.front()) {
            pacing_level_ = std::min<u8>(pacing_level_ + 1, max_pacing_level) & 7;
        }
        resume_search(now);
    }
    if (hints.returns_pmtu(link_mtu_)) {
        search_.suggest(static_cast<u16>(hints.returned_pmtu | (hints.returned_pmtu == size_)),
                        size_);
    }
    if (is_connected() && size >= minimum()) {
        on_confirmed(size, token, now);
    }
    return true;
}

void Machine::on_first_answer(u16 size, const Hints& hints, TimePoint now) noexcept {
    size_ = size;
    cause_ = cause_ == Cause::black_hole || cause_ == Cause::ptb ? cause_ : Cause::probe;
    if (phase_ == Phase::probing_estimate && size == estimate_ && size < link_mtu_) {
        phase_ = Phase::estimated;
        due_ = now + settings_->data_interval() + 1ns;  // fires only if more data follows
        return;
    }
    phase_ = may_send_min_pmtu() ? Phase::sending_min_pmtu : Phase::searching;
    begin_search(link_mtu_, now);
    const auto peer_mtu = static_cast<u16>(std::min<size_t>(hints.peer_mtu, link_mtu_));
    search_.suggest(size == estimate_ ? size + 1 : size < base() ? base() : peer_mtu, size);
}

/// Packets of `size` have reached the peer.
void Machine::on_confirmed(u16 size, u32 token, TimePoint now) noexcept {
    if (size >= size_) {
        phase_ = phase_ == Phase::verifying ? Phase::complete : phase_;
        detector_.rest_until(now + settings_->confirmation_timer);
        fallback_.clear(token % 64 == 0);  // tokens are random, so this is one time in 64
        return;
    }
    if (fallback_.has_timeouts() && detector_.unanswered() <= 1) {
        // The peer answers smaller probes, so restart the check to test the size itself.
        detector_.rest_until(never);
        detector_.suspect(now);
    }
    fallback_.on_answer(size);
}

void Machine::check_now(TimePoint now) noexcept {
    if (is_connected()) {
        detector_.suspect(now);
    }
}

void Machine::on_data_probe(u32 token, u16 size, TimePoint now) noexcept {
    if (uses_fallback()) {
        data_token_ = token;
        data_size_ = size;
        fallback_.expect_answer_by(now + answer_timeout());
    }
}

void Machine::search_now(TimePoint now) noexcept {
    if (is_connected() && !is_searching()) {
        due_ = last_data_ = now;
    }
}

bool Machine::on_ptb(std::optional<u32> token, size_t mtu, TimePoint now) noexcept {
    if (!token) {
        suspect(now);  // it may be forged, so only check with a probe
        return false;
    }
    Sent* const sent = find(*token);
    if (sent == nullptr || mtu >= sent->size || mtu < minimum()) {
        return false;
    }
    sent->size = 0;
    const auto reported = static_cast<u16>(mtu);
    if (!is_connected()) {
        search_.suggest(reported, 0);  // the small probe is next
    } else if (reported < size_) {
        fall(reported >= base() ? base() : minimum(), Cause::ptb, now);
        search_.suggest(reported, 0);
    } else if (is_searching()) {
        search_.cap(reported);
        due_ = now;
    }
    return true;
}

void Machine::suspect(TimePoint now) noexcept {
    if (is_connected()) {
        // At most one check per PROBE_TIMER, however many forged PTBs arrive.
        const TimePoint confirmed = detector_.due() - settings_->confirmation_timer;
        detector_.suspect(std::max(now, confirmed + probe_timer()));
    }
}

void Machine::on_link_mtu(u16 link_mtu, TimePoint now) noexcept {
    link_mtu = rounded_down(link_mtu, settings_->size_step);
    if (link_mtu > std::exchange(link_mtu_, link_mtu) && is_connected()) {
        begin_search(link_mtu, now);
    }
    estimate_ = std::min(estimate_, link_mtu);
    set_size(std::min(size_, link_mtu), Cause::link_mtu);
}

}  // namespace surplus::dplpmtud

#include "control/endpoint/flow_path.hpp"

#include "protocol/probing.hpp"

namespace surplus {

using namespace std::chrono_literals;
using dplpmtud::State;

FlowPath::FlowPath(const Around& around, const Departure& departure, u16 link_mtu) noexcept
    : machine_(around.timers, around.key.flow.family, link_mtu), departure_(departure) {
    machine_.on_data(around.now);
    consult_cache(around);
}

void FlowPath::consult_cache(const Around& around) noexcept {
    using Action = dplpmtud::PmtuCache::Advice::Action;
    auto advice = around.cache.advise(around.key, standing_, backoff_, around.now);
    has_inherited_ |= advice.estimate.size != 0 || (advice.is_shared && !was_silent_);
    if (advice.action == Action::start) {
        advice.estimate.suffices &= departure_.needs_exact_size == 0;
        machine_.start(around.now, advice.estimate);
        standing_ = Standing::fresh;
        was_silent_ = advice.was_silent;
        silence_shared_ = is_hopeful_ = false;
    } else if (advice.action == Action::wait) {
        standing_ = Standing::waiting;
        was_silent_ = advice.was_silent;
    } else {
        advice.action == Action::probe_once ? machine_.retry(advice.attempt, around.now)
                                            : machine_.disable();
        standing_ = advice.is_shared ? Standing::following : standing_;
        was_silent_ = true;
        is_hopeful_ = advice.is_hopeful;
    }
}

void FlowPath::on_use(const Around& around, const PathEvent& event, u16 link_mtu) noexcept {
    const Time now = around.now;
    departure_ = event.departure;
    machine_.on_link_mtu(link_mtu, now);
    machine_.on_data(now);
    if (std::exchange(epoch_, event.epoch) != event.epoch) {
        machine_.revalidate(now);
    }
    if (event.kind == PathEvent::Kind::needs_check) {
        machine_.check_now(now);
    } else if (event.kind == PathEvent::Kind::data_probe) {
        machine_.on_data_probe(*event.token, static_cast<u16>(event.mtu), now);
    }
    if (!is_running()) {
        consult_cache(around);
    }
}

bool FlowPath::on_answer(const Around& around, const PathEvent& event) noexcept {
    if (event.mrds == withdrawn_mrds) {
        const bool accepted = machine_.on_peer_stopped(*event.token);
        notice_silence(around);
        return accepted;
    }
    // RFC 9268 §6.3.2: under a wrong token, the rest of it counts for nothing.
    if (!machine_.on_answer(*event.token, around.now, {event.mtu, event.returned_pmtu})) {
        return false;
    }
    peer_mtu_ = static_cast<u16>(std::min<u32>(event.mtu, max_length));
    returns_min_pmtu_ |= event.returned_pmtu != 0;
    mrds_ = event.mrds            ? *event.mrds
            : mrds_.segments != 0 ? mrds_
                                  : around.cache.mrds(around.key).value_or(Mrds{});
    if (machine_.is_connected()) {
        standing_ = Standing::fresh;
        backoff_ = {};
        was_silent_ = silence_shared_ = is_hopeful_ = false;
        share_size(around);
    }
    return true;
}

void FlowPath::share_size(const Around& around) noexcept {
    around.cache.on_answer(around.key, machine_.size(),
                           machine_.is_settled() && !machine_.is_estimate(), machine_.rtt(),
                           around.now);
}

bool FlowPath::on_ptb(const Around& around, const PathEvent& event) noexcept {
    return machine_.on_ptb(event.token, event.mtu, around.now);
}

void FlowPath::on_unreachable(const Around& around) noexcept {
    machine_.on_port_unreachable();
    notice_silence(around);
}

void FlowPath::probe_now(const Around& around) noexcept {
    if (is_running()) {
        machine_.check_now(around.now);
        machine_.search_now(around.now);
    } else {
        consult_cache(around);
    }
}

// Later flows are spared their wait as soon as the first probes count as unanswered. This flow
// gives them a PROBE_TIMER more.
void FlowPath::notice_silence(const Around& around) noexcept {
    if (!is_running() || machine_.unanswered_at() == never) {
        return;
    }
    const bool gives_up = machine_.state() != State::base || machine_.deadline() <= around.now;
    if (!silence_shared_ && (gives_up || machine_.unanswered_at() <= around.now)) {
        silence_shared_ = was_silent_ = true;
        around.cache.on_silence(around.key, around.now);
        backoff_.begin(around.now, around.timers);
    }
    if (gives_up) {
        machine_.disable();
        standing_ = Standing::silent;
    }
}

Time FlowPath::deadline(Time now) const noexcept {
    if (standing_ == Standing::waiting) {
        return now + 5ms;
    }
    const bool awaits_silence = is_hopeful_ || (is_running() && !silence_shared_);
    return std::min(machine_.deadline(), awaits_silence ? machine_.unanswered_at() : never);
}

std::optional<dplpmtud::Probe> FlowPath::poll(const Around& around, u32 token) noexcept {
    if (standing_ == Standing::waiting) {
        consult_cache(around);
    }
    notice_silence(around);
    const bool was_settled = machine_.is_settled();
    const std::optional<dplpmtud::Probe> probe = machine_.poll(around.now, token);
    notice_silence(around);
    is_hopeful_ = is_hopeful_ && around.now < machine_.unanswered_at();
    if (machine_.is_settled() && !was_settled) {
        share_size(around);
    }
    return probe;
}

PathView::Peer FlowPath::peer() const noexcept {
    using enum PathView::Peer;
    if (machine_.usable_size() != 0) {
        return answers;
    }
    if (standing_ == Standing::following || standing_ == Standing::silent) {
        return is_hopeful_ ? retried : silent;
    }
    return was_silent_ ? retried : machine_.peer_answers() ? doubted : unknown;
}

PathView FlowPath::view() const noexcept {
    const u16 usable = machine_.usable_size();
    const auto interval =
        (machine_.check_interval() + PathView::check_unit - 1ns) / PathView::check_unit;
    return {.size = usable != 0 ? usable : machine_.size(),
            .mrds_size = mrds_.size,
            .mrds_segments = mrds_.segments,
            .check_interval = static_cast<u8>(std::min<Duration::rep>(interval, UINT8_MAX)),
            .peer = peer(),
            .settled = machine_.is_settled() && usable == machine_.size(),
            .epoch = static_cast<u8>(epoch_ & 0x7f)};
}

FlowPath::Sending FlowPath::sending() const noexcept {
    switch (peer()) {
    case PathView::Peer::answers:
        return mrds_.segments != 0 || departure_.assumes_mrds != 0 ? Sending::frag : Sending::whole;
    case PathView::Peer::silent:
        return departure_.insists != 0 ? Sending::frag_unconfirmed : Sending::plain;
    default: return Sending::undecided;
    }
}

State FlowPath::state() const noexcept {
    return standing_ == Standing::waiting && !was_silent_ ? State::base : machine_.state();
}

}  // namespace surplus

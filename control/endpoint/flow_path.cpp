#include "control/endpoint/flow_path.hpp"

#include "protocol/udp_options/probing.hpp"

namespace surplus {

using namespace std::chrono_literals;
using dplpmtud::State;

FlowPath::FlowPath(const Environment& environment, const EgressHeaders& egress_headers,
                   u16 link_mtu) noexcept
    : machine_(environment.timers, environment.key.flow.family, link_mtu),
      egress_headers_(egress_headers) {
    machine_.on_data(environment.now);
    follow_cache(environment);
}

void FlowPath::follow_cache(const Environment& environment) noexcept {
    using Action = dplpmtud::PmtuCache::Directive::Action;
    auto directive =
        environment.cache.next_action(environment.key, status_, backoff_, environment.now);
    has_inherited_ |= directive.estimate.size != 0 || (directive.is_shared && !was_silent_);
    if (directive.action == Action::start) {
        directive.estimate.suffices &= egress_headers_.needs_exact_size == 0;
        machine_.start(environment.now, directive.estimate);
        status_ = FlowStatus::fresh;
        was_silent_ = directive.was_silent;
        silence_shared_ = early_probe_pending_ = false;
    } else if (directive.action == Action::wait) {
        status_ = FlowStatus::waiting;
        was_silent_ = directive.was_silent;
    } else {
        directive.action == Action::probe_once ? machine_.retry(directive.attempt, environment.now)
                                               : machine_.disable();
        status_ = directive.is_shared ? FlowStatus::following : status_;
        was_silent_ = true;
        early_probe_pending_ = directive.is_early_probe;
    }
}

void FlowPath::on_use(const Environment& environment, const PathEvent& event,
                      u16 link_mtu) noexcept {
    const TimePoint now = environment.now;
    egress_headers_ = event.egress_headers;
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
        follow_cache(environment);
    }
}

bool FlowPath::on_answer(const Environment& environment, const PathEvent& event) noexcept {
    if (event.mrds == withdrawn_mrds) {
        const bool accepted = machine_.on_peer_stopped(*event.token);
        detect_silence(environment);
        return accepted;
    }
    const u16 exact_size = has_exact_size() ? machine_.size() : UINT16_MAX;
    // RFC 9268 §6.3.2: under a wrong token, the rest of it counts for nothing.
    if (!machine_.on_answer(*event.token, environment.now, {event.mtu, event.returned_pmtu})) {
        return false;
    }
    if (machine_.size() > exact_size) {
        environment.cache.retract(environment.key, exact_size);
    }
    peer_mtu_ = static_cast<u16>(std::min<u32>(event.mtu, max_length));
    returns_min_pmtu_ |= event.returned_pmtu != 0;
    mrds_ = event.mrds            ? *event.mrds
            : mrds_.segments != 0 ? mrds_
                                  : environment.cache.mrds(environment.key).value_or(Mrds{});
    if (machine_.is_connected()) {
        status_ = FlowStatus::fresh;
        backoff_ = {};
        was_silent_ = silence_shared_ = early_probe_pending_ = false;
        share_size(environment);
    }
    return true;
}

void FlowPath::share_size(const Environment& environment) noexcept {
    environment.cache.on_answer(environment.key, machine_.size(), has_exact_size(), machine_.rtt(),
                                environment.now);
}

bool FlowPath::on_ptb(const Environment& environment, const PathEvent& event) noexcept {
    return machine_.on_ptb(event.token, event.mtu, environment.now);
}

void FlowPath::on_unreachable(const Environment& environment) noexcept {
    machine_.on_port_unreachable();
    detect_silence(environment);
}

void FlowPath::probe_now(const Environment& environment) noexcept {
    if (is_running()) {
        machine_.check_now(environment.now);
        machine_.search_now(environment.now);
    } else {
        follow_cache(environment);
    }
}

// Later flows are spared their wait as soon as the first probes count as unanswered. This flow
// gives them a PROBE_TIMER more.
void FlowPath::detect_silence(const Environment& environment) noexcept {
    if (!is_running() || machine_.unanswered_at() == never) {
        return;
    }
    const bool gives_up = machine_.state() != State::base || machine_.deadline() <= environment.now;
    if (!silence_shared_ && (gives_up || machine_.unanswered_at() <= environment.now)) {
        silence_shared_ = was_silent_ = true;
        environment.cache.on_silence(environment.key, environment.now);
        backoff_.begin(environment.now, environment.timers);
    }
    if (gives_up) {
        machine_.disable();
        status_ = FlowStatus::silent;
    }
}

TimePoint FlowPath::deadline(TimePoint now) const noexcept {
    if (status_ == FlowStatus::waiting) {
        return now + 5ms;
    }
    const bool awaits_silence = early_probe_pending_ || (is_running() && !silence_shared_);
    return std::min(machine_.deadline(), awaits_silence ? machine_.unanswered_at() : never);
}

std::optional<dplpmtud::Probe> FlowPath::poll(const Environment& environment, u32 token) noexcept {
    if (status_ == FlowStatus::waiting) {
        follow_cache(environment);
    }
    detect_silence(environment);
    const bool was_settled = machine_.is_settled();
    const std::optional<dplpmtud::Probe> probe = machine_.poll(environment.now, token);
    detect_silence(environment);
    early_probe_pending_ = early_probe_pending_ && environment.now < machine_.unanswered_at();
    if (machine_.is_settled() && !was_settled) {
        share_size(environment);
    }
    return probe;
}

PathView::Peer FlowPath::peer() const noexcept {
    using enum PathView::Peer;
    if (machine_.usable_size() != 0) {
        return answers;
    }
    if (status_ == FlowStatus::following || status_ == FlowStatus::silent) {
        return early_probe_pending_ ? retried : silent;
    }
    return was_silent_ ? retried : machine_.peer_answers() ? revalidating : unknown;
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
        return mrds_.segments != 0 || egress_headers_.assumes_mrds != 0 ? Sending::frag
                                                                        : Sending::whole;
    case PathView::Peer::silent:
        return egress_headers_.forces_options != 0 ? Sending::frag_unconfirmed : Sending::plain;
    default: return Sending::undecided;
    }
}

State FlowPath::state() const noexcept {
    return status_ == FlowStatus::waiting && !was_silent_ ? State::base : machine_.state();
}

}  // namespace surplus

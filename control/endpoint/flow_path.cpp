#include "control/endpoint/flow_path.hpp"

#include "protocol/udp_options/probing.hpp"

namespace surplus {

using namespace std::chrono_literals;
using dplpmtud::Cause;
using dplpmtud::State;
using Consent = peering::Peer::Consent;
using Source = peering::FlowTokens::Source;

FlowPath::FlowPath(const Environment& environment, u32 name, u16 link_mtu) noexcept
    : machine_(environment.settings.timers, environment.key.flow.family, link_mtu),
      began_(environment.now),
      last_use_(environment.now),
      name_(name),
      epoch_(environment.peer.epoch()) {}

// The worker trusts a flow's size until `longest_pause` after its last datagram, and that may have
// come up to `data_interval` after its last report.
bool FlowPath::needs_help(const Environment& environment) const noexcept {
    const EndpointSettings& settings = environment.settings;
    return environment.now - last_help_ <
               settings.longest_pause() + settings.timers.data_interval() &&
           demand_.needs_help(environment.peer.view());
}

// Fragmented flows are not sampled: ECMP hashes fragments by address, so greetings test that route.
bool FlowPath::wants_sample(const Environment& environment) const noexcept {
    const bool is_old = environment.now - began_ > environment.settings.timers.raise_timer;
    const bool is_narrow = machine_.is_settled() && machine_.size() < use_.demand.packet_size;
    return use_.is_large && !use_.demand.is_fragmented && environment.peer.answers_greetings() &&
           (phase_ == Phase::idle || is_old || is_narrow);
}

Consent FlowPath::consent(const Environment& environment) const noexcept {
    const peering::Peer& peer = environment.peer;
    if (!peer.is_present()) {
        return (use_.is_trusted || use_.is_invited) && !peer.has_stopped() ? Consent::yes
                                                                           : Consent::no;
    }
    return peer.consent(environment.key.flow, !needs_help(environment), environment.now);
}

bool FlowPath::follow_peer(const Environment& environment) noexcept {
    if (std::exchange(epoch_, environment.peer.epoch()) != environment.peer.epoch()) {
        phase_ = phase_ >= Phase::following ? Phase::idle : phase_;
        announcement_.is_current = false;
    }
    if (std::exchange(wraps_, environment.peer.wraps()) != environment.peer.wraps()) {
        machine_.disable();
        phase_ = Phase::idle;
    }
    is_helped_ = is_helped_ && demand_.needs_help(environment.peer.view());
    if (consent(environment) != Consent::no) {
        phase_ = phase_ == Phase::refused ? Phase::idle : phase_;
        return true;
    }
    if (phase_ != Phase::refused && phase_ != Phase::silent) {
        machine_.on_peer_lost(environment.peer.has_stopped() ? Cause::peer_stopped
                                                             : Cause::silence);
        phase_ = Phase::refused;
    }
    machine_.disable();
    return false;
}

void FlowPath::on_use(const Environment& environment, const report::PathUsed& used,
                      u16 link_mtu) noexcept {
    const TimePoint now = environment.now;
    // An invitation's report has no flags of the rule, so keep the earlier ones.
    const FlowUse before = std::exchange(use_, used.use);
    if (use_.is_invitation) {
        use_.is_trusted = before.is_trusted;
        use_.forces_options = before.forces_options;
        use_.needs_exact_size = before.needs_exact_size;
        environment.peer.on_flow_probe(now);
    }
    is_lasting_ |= now > std::exchange(last_use_, now) + 500ms;
    awaits_consent_ = false;
    is_large_ |= use_.is_large || use_.is_helped;
    announcement_.is_current &= !use_.follows_pause;
    machine_.on_link_mtu(link_mtu, now);
    // The size was not checked while the flow was sent unchanged, so it must be confirmed again.
    const bool resumes = use_.resumes_help || (use_.is_helped && !is_helped_);
    if (use_.is_helped) {
        std::tie(demand_, last_help_) = std::tie(use_.demand, now);
        is_helped_ = true;
        machine_.on_data(now);
    }
    if (!follow_peer(environment)) {
        return;
    }
    if (needs_help(environment) ? phase_ != Phase::probing || (resumes && machine_.is_settled())
                                : wants_sample(environment) && environment.peer.take_sample(now)) {
        begin(environment);
    } else if (used.check == report::PathUsed::Check::by_probe) {
        machine_.check_now(now);
    } else if (used.check == report::PathUsed::Check::in_data) {
        machine_.on_data_probe(used.token, used.size, now);
    }
}

void FlowPath::begin(const Environment& environment) noexcept {
    const auto& [cache, peer, key, settings, now] = environment;
    // Behind a NAT, flows to one address may reach different machines, so they share no back-off.
    const bool shares_silence = use_.is_trusted || peer.is_present();
    dplpmtud::Backoff* backoff = shares_silence ? cache.silence(key, epoch_) : nullptr;
    has_inherited_ |= backoff != nullptr && phase_ != Phase::silent;
    backoff = backoff == nullptr && phase_ == Phase::silent ? &backoff_ : backoff;
    if (backoff != nullptr) {
        const std::optional<u8> attempt = backoff->take(now, settings.timers);
        attempt ? machine_.retry(*attempt, now) : machine_.disable();
        phase_ = std::max(phase_, Phase::following);
    } else if (use_.is_trusted && !peer.is_present() && !cache.take_turn(key, now)) {
        phase_ = Phase::waiting;
    } else {
        was_answered_ = machine_.is_connected();
        machine_.start(now, estimate(environment));
        phase_ = Phase::probing;
        last_probe_ = misses_ = 0;
    }
    began_ = now;
}

// Picks the smallest size known to the peer, the cache or this flow, so the first probe passes.
dplpmtud::Estimate FlowPath::estimate(const Environment& environment) noexcept {
    dplpmtud::Estimate least = environment.peer.estimate();
    if (!needs_help(environment)) {
        return {least.size, least.rtt, true};
    }
    const dplpmtud::Estimate own{machine_.is_settled() ? machine_.size() : u16{0}, {}, true};
    for (const auto& other : {environment.cache.estimate(environment.key, environment.now), own}) {
        if (other.size != 0 && (least.size == 0 || other.size < least.size)) {
            least = {other.size, least.rtt, other.suffices};
        }
    }
    has_inherited_ |= least.size != 0 && own.size == 0;
    least.suffices &= !use_.needs_exact_size;
    return least;
}

bool FlowPath::on_answer(const Environment& environment, const report::Answered& answer) noexcept {
    if (announcement_.unanswered != 0 && answer.token == announcement_.token) {
        announcement_.unanswered = 0;
        return true;
    }
    if (phase_ < Phase::probing) {
        return false;
    }
    if (answer.mrds == withdrawn_mrds) {
        const bool is_ours = machine_.on_peer_stopped(answer.token);
        detect_silence(environment);
        return is_ours;
    }
    const u16 size_before = machine_.is_connected() ? machine_.size() : 0;
    const bool was_exact = has_exact_size();
    // RFC 9268 §6.3.2: ignore an answer's other options if its token is wrong.
    if (!machine_.on_answer(answer.token, environment.now, answer.hints)) {
        return false;
    }
    if (was_exact && machine_.size() > size_before) {
        environment.cache.retract(environment.key, size_before);
    }
    peer_mtu_ = static_cast<u16>(std::min(answer.hints.peer_mtu, max_length));
    returns_min_pmtu_ |= answer.hints.returned_pmtu != 0;
    mrds_ = answer.mrds.value_or(mrds_);
    awaits_consent_ = false;
    if (machine_.is_connected()) {
        phase_ = Phase::probing;
        environment.peer.on_flow_answer(machine_.rtt(), needs_help(environment), environment.now);
        environment.cache.on_answer(environment.key, machine_.size(), has_exact_size(),
                                    environment.now);
        if (machine_.size() != size_before) {
            share_size(environment);
        }
    }
    return true;
}

/// Reports the flow's size to its `Peer`, once that is exact or clearly below the greetings'.
void FlowPath::share_size(const Environment& environment) noexcept {
    if (has_exact_size() || (machine_.is_connected() && misses_ >= dplpmtud::max_probes)) {
        environment.peer.on_flow_size(name_, machine_.size(), environment.now);
    }
}

bool FlowPath::on_ptb(const Environment& environment, const report::IcmpError& error) noexcept {
    return machine_.on_ptb(error.token, *error.mtu, environment.now);
}

void FlowPath::probe_now(const Environment& environment) noexcept {
    if (!follow_peer(environment) || !is_large_) {
        return;
    }
    if (phase_ == Phase::probing) {
        machine_.check_now(environment.now);
        machine_.search_now(environment.now);
    } else {
        begin(environment);
    }
}

TimePoint FlowPath::gives_up_at(const Environment& environment) const noexcept {
    const TimePoint unanswered = phase_ == Phase::probing ? machine_.unanswered_at() : never;
    return unanswered == never ? never
           : machine_.state() != State::base
               ? environment.now
               : std::max(unanswered, began_ + environment.settings.wait);
}

void FlowPath::detect_silence(const Environment& environment) noexcept {
    const auto& [cache, peer, key, settings, now] = environment;
    if (gives_up_at(environment) <= now) {
        machine_.disable();
        phase_ = Phase::silent;
        backoff_.begin(now, settings.timers);
        cache.on_silence(key, epoch_, now);
        peer.on_flow_silence(now);
    }
}

// Repeats every 20 s, since both a NAT and the peer may forget a flow after 30 s.
TimePoint FlowPath::next_announcement(const Environment& environment) const noexcept {
    const Announcement& last = announcement_;
    if (!environment.peer.announces() || (!is_lasting_ && environment.now > last_use_ + 30s)) {
        return never;
    }
    if (!last.is_current) {
        return last.sent + 1ms;
    }
    return last.unanswered != 0 && last.unanswered < dplpmtud::max_probes
               ? last.sent + std::max<Duration>(100ms, environment.peer.rtt() * 5 / 4)
           : is_lasting_ && last.sent != long_ago ? last.sent + 20s
                                                  : never;
}

TimePoint FlowPath::deadline(const Environment& environment) const noexcept {
    return awaits_consent_ ? never
                           : std::min({phase_ == Phase::waiting ? environment.now + 5ms : never,
                                       phase_ >= Phase::probing ? machine_.deadline() : never,
                                       gives_up_at(environment), next_announcement(environment)});
}

std::optional<FlowPath::Probe> FlowPath::poll(const Environment& environment,
                                              const peering::FlowTokens& tokens) noexcept {
    const TimePoint now = environment.now;
    awaits_consent_ = false;
    announcement_.is_current &= environment.peer.announces();
    const bool may_probe = follow_peer(environment);
    if (may_probe && phase_ <= Phase::waiting) {
        needs_help(environment) ? begin(environment) : void(phase_ = Phase::idle);
    }
    if (next_announcement(environment) <= now) {
        return announce(environment, tokens.at(now, Source::other));
    }
    return may_probe && phase_ >= Phase::probing
               ? search(environment, tokens.at(now, Source::search))
               : std::nullopt;
}

std::optional<FlowPath::Probe> FlowPath::announce(const Environment& environment,
                                                  u32 token) noexcept {
    const Consent given = environment.peer.consent(environment.key.flow, false, environment.now);
    awaits_consent_ = given == Consent::later;
    if (given != Consent::yes) {
        announcement_ = {.is_current = given == Consent::no};
        return std::nullopt;
    }
    const u8 before = announcement_.is_current ? announcement_.unanswered : 0;
    announcement_ = {environment.now, token, std::min<u8>(before + 1, dplpmtud::max_probes), true};
    return Probe{{0, token}, true};
}

std::optional<FlowPath::Probe> FlowPath::search(const Environment& environment,
                                                u32 token) noexcept {
    detect_silence(environment);
    if (machine_.deadline() > environment.now) {
        return std::nullopt;
    }
    // A helped flow needs no fresh consent, since its own answers show that the peer is there.
    awaits_consent_ = !(machine_.is_connected() && needs_help(environment)) &&
                      consent(environment) == Consent::later;
    if (awaits_consent_) {
        return std::nullopt;
    }
    const bool was_settled = machine_.is_settled();
    const bool has_missed = last_probe_ != 0 && last_probe_ <= environment.peer.estimate().size &&
                            (last_probe_ > machine_.size() || !machine_.is_connected());
    const std::optional<dplpmtud::Probe> probe = machine_.poll(environment.now, token);
    last_probe_ = probe ? probe->size : 0;
    if (machine_.is_in_doubt()) {
        environment.peer.suspect(environment.now);
    }
    detect_silence(environment);
    const bool is_narrow = has_missed && misses_ == dplpmtud::max_probes - 1;
    if (has_missed && misses_ < dplpmtud::max_probes) {
        ++misses_;
    }
    if (machine_.is_settled() && !was_settled) {
        environment.cache.on_answer(environment.key, machine_.size(), has_exact_size(),
                                    environment.now);
    }
    if (is_narrow || machine_.is_settled() != was_settled) {
        share_size(environment);
    }
    return probe ? std::optional{Probe{*probe}} : std::nullopt;
}

PathView FlowPath::view() const noexcept {
    using Status = PathView::Status;
    const u16 usable = phase_ == Phase::probing ? machine_.usable_size() : 0;
    const bool was_answered =
        phase_ == Phase::probing && (was_answered_ || machine_.peer_answers());
    const auto interval =
        (machine_.check_interval() + PathView::check_unit - 1ns) / PathView::check_unit;
    return {.size = usable != 0 ? usable : machine_.size(),
            .mrds_size = mrds_.size,
            .mrds_segments = mrds_.segments,
            .check_interval = static_cast<u8>(std::min<Duration::rep>(interval, UINT8_MAX)),
            .status = usable != 0                  ? Status::answers
                      : phase_ == Phase::refused   ? Status::refused
                      : phase_ >= Phase::following ? Status::silent
                      : was_answered               ? Status::revalidating
                                                   : Status::unknown,
            .is_settled = machine_.is_settled() && usable == machine_.size(),
            .is_announced = announcement_.is_current};
}

FlowPath::Sending FlowPath::sending() const noexcept {
    const PathView::Status status = view().status;
    if (!is_helped_) {
        return Sending::plain;
    }
    if (status == PathView::Status::answers) {
        return mrds_.segments != 0 || use_.is_trusted ? Sending::frag : Sending::whole;
    }
    return status < PathView::Status::silent ? Sending::undecided
           : use_.forces_options             ? Sending::frag_unconfirmed
                                             : Sending::plain;
}

State FlowPath::state() const noexcept {
    return phase_ == Phase::idle || phase_ == Phase::waiting ? State::base : machine_.state();
}

}  // namespace surplus

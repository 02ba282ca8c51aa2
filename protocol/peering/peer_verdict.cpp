// What a peer's measurements mean for its flows, and what the flows report back to the peer.
#include "protocol/peering/peer.hpp"

namespace surplus::peering {

using namespace std::chrono_literals;

std::string_view name_of(Peer::State state) noexcept {
    constexpr std::array names{"helping", "options_dropped", "not_needed",
                               "stopped", "absent",          "unknown"};
    return names[static_cast<size_t>(state)];
}

PeerView first_view(const Settings& settings, Family family) noexcept {
    return {.size = dplpmtud::base_plpmtu(family),
            .wait_ms = static_cast<u16>(settings.wait / 1ms),
            .is_pending = true,
            .lists_flows = true};
}

u16 Peer::largest() const noexcept {
    return std::min(local_.mtu, remote_.mtu);
}

bool Peer::answers_greetings() const noexcept {
    return present() != nullptr && present()->by_greeting;
}

bool Peer::is_searching() const noexcept {
    return present() != nullptr &&
           (!present()->machine.is_settled() || size_ != present()->machine.size());
}

bool Peer::wraps() const noexcept {
    return trials_.fails(Trials::surplus_area) && local_.may_wrap && remote_.may_wrap;
}

bool Peer::is_healthy() const noexcept {
    return answers_greetings() && narrow_.size == 0 && size_ >= local_.mtu && fragments_pass() &&
           fragment_size_ >= local_.mtu;
}

bool Peer::announces() const noexcept {
    const bool way_back_is_healthy =
        remote_.host_mtu <= size_ &&
        (trials_.passes(Trials::echo) || !trials_.is_doubtful(Trials::echo));
    return answers_greetings() && is_measured_ && !remote_.knows_us &&
           !(is_healthy() && way_back_is_healthy);
}

u16 Peer::pmtu() const noexcept {
    return narrow_.size != 0 && (size_ == 0 || narrow_.size < size_) ? narrow_.size : size_;
}

// Four round trips cover three probes, which are 1.25 round trips apart, and the last answer.
Duration Peer::wait() const noexcept {
    const Duration own = settings_->wait;
    const Silent* phase = silent();
    const bool is_extended =
        phase != nullptr && is_pending_ && greeted_.measuring_until != long_ago;
    return own == 0s ? own
                     : std::max(own, is_extended ? longest_wait : std::min(4 * rtt_, longest_wait));
}

PeerView Peer::view() const noexcept {
    const bool knows_path = answers_greetings() && is_measured_;
    // After an answer from port 0, wait for that to the greeting, which may show a healthy path.
    const bool is_known = knows_path || (is_present() && present()->measured_by == never);
    const u16 found = pmtu() != 0 ? pmtu() : base();
    return {
        .key = remote_.key,
        // With ECMP, one flow on a narrower route means that any other may be on it too.
        .size = knows_path && narrow_.size == 0 ? found : std::min(found, base()),
        .fragment_size = knows_path && fragments_pass() ? std::min(fragment_size_, size_) : u16{0},
        .tcp_size = is_measured_ ? found : pmtu(),
        .wait_ms = static_cast<u16>(wait() / 1ms),
        .is_pending = is_pending_,
        .is_sizing = is_sizing_,
        .is_present = is_present(),
        .is_proven = is_proven_,
        .takes_probes = is_known && (!trials_.fails(Trials::surplus_area) || wraps()),
        .has_stopped = has_stopped_,
        .has_silent_flows = has_silent_flows_ || (trials_.fails(Trials::surplus_area) && !wraps()),
        .wraps = wraps(),
        .finds_path_healthy = !is_present() && greeted_.settled != never && !greeted_.announces,
        .is_one_sided = knows_path && !remote_.knows_us,
        .announces = announces(),
        .lists_flows = announces() || is_new_ || (is_present() && !is_measured_)};
}

Peer::State Peer::state(TimePoint now) const noexcept {
    const bool has_helped = last_help_ > now - help_lifetime;
    if (present() != nullptr) {
        return !is_measured_                                     ? State::unknown
               : trials_.fails(Trials::surplus_area) && !wraps() ? State::options_dropped
               : !is_healthy() || announces() || has_helped      ? State::helping
                                                                 : State::not_needed;
    }
    if (has_helped) {
        return State::helping;
    }
    if (call_expiry() > now) {
        return greeted_.announces ? State::helping : State::not_needed;
    }
    return has_stopped_ ? State::stopped : is_new_ ? State::unknown : State::absent;
}

// When the last greeting of a peer that we cannot greet is stale: just after its `next_check`.
TimePoint Peer::call_expiry() const noexcept {
    return last_call().value_or(long_ago) + settings_->timers.confirmation_timer +
           (greeted_.announces ? 25s : 5min);
}

bool Peer::helps_on_demand(TimePoint now) const noexcept {
    return is_present() ? is_healthy() && !announces()
                        : call_expiry() <= now || !greeted_.announces;
}

TimePoint Peer::state_expiry(TimePoint now) const noexcept {
    const auto if_ahead = [&](TimePoint time) { return time > now ? time : never; };
    return std::min(if_ahead(last_help_ + help_lifetime),
                    is_present() ? never : if_ahead(call_expiry()));
}

// The peer's rules match either port, but our source port is of no use if a NAT rewrites it.
bool Peer::leaves_out(const Flow& flow) const noexcept {
    return answers_greetings() && !remote_.ports.contains(flow.destination_port) &&
           (remote_.sees_other_ports || !remote_.ports.contains(flow.source_port));
}

Peer::Consent Peer::consent(const Flow& flow, bool is_sample, TimePoint now) const noexcept {
    const Present* phase = present();
    if (phase == nullptr || leaves_out(flow) || (trials_.fails(Trials::surplus_area) && !wraps())) {
        return Consent::no;
    }
    constexpr Duration just_now = 10ms;
    const bool is_confirmed =
        phase->by_greeting ? is_measured_ && (!is_sample || now <= phase->confirmed + just_now)
                           : phase->measured_by == never;
    return is_confirmed && !phase->machine.is_in_doubt() &&
                   (trials_.passes(Trials::surplus_area) || wraps())
               ? Consent::yes
               : Consent::later;
}

void Peer::confirm() noexcept {
    if (answers_greetings() && is_measured_ && trials_.deadline() == never) {
        trials_.ask(Trials::plain | (wraps() ? 0 : Trials::surplus_area));
    }
}

bool Peer::take_sample(TimePoint now) noexcept {
    return samples_.take(Rate::per_second(10, 8), now);
}

dplpmtud::Estimate Peer::estimate() const noexcept {
    const bool is_known = present() != nullptr && is_measured_;
    return {is_known ? pmtu() : u16{0}, rtt_, is_known && !is_searching()};
}

void Peer::on_flow_answer(Duration rtt, bool is_helped, TimePoint now) noexcept {
    rtt_ = present() == nullptr ? rtt : rtt_;
    last_help_ = is_helped ? now : last_help_;
    is_proven_ = true;
    has_silent_flows_ = false;
    fruitless_epochs_ = 0;
}

// A flow in use searches again after each PMTU_RAISE_TIMER, which renews `narrow_` in time.
void Peer::on_flow_size(u32 flow, u16 size, TimePoint now) noexcept {
    if (present() != nullptr && size >= size_) {
        narrow_ = flow == narrow_.flow ? NarrowFlow{} : narrow_;
    } else if (narrow_.size == 0 || flow == narrow_.flow || size <= narrow_.size) {
        narrow_ = {now + settings_->timers.raise_timer * 9 / 8, flow, size};
    }
}

void Peer::suspect(TimePoint now) noexcept {
    if (Present* phase = present()) {
        phase->machine.suspect(now);
    }
}

void Peer::on_flow_silence(TimePoint now) noexcept {
    has_silent_flows_ = true;
    last_help_ = is_present() ? last_help_ : long_ago;
    suspect(now);
}

// A probe from the peer lets silent flows retry. Ours may still be dropped, so this backs off.
void Peer::on_flow_probe(TimePoint now) noexcept {
    if (const Silent* phase = silent(); phase != nullptr && now > phase->since + 2s) {
        has_stopped_ = false;
    }
    if (has_silent_flows_ && now >= next_epoch_) {
        ++epoch_;
        next_epoch_ = now + settings_->timers.probe_timer * (1 << fruitless_epochs_);
        fruitless_epochs_ = std::min<u8>(fruitless_epochs_ + 1, 9);
    }
}

}  // namespace surplus::peering

// A peer's timers, and the greetings that they send.
#include "protocol/peering/peer.hpp"

namespace surplus::peering {
namespace {

using namespace std::chrono_literals;
using Form = Message::Form;

/// A peer that has not answered within this time counts as absent.
constexpr Duration first_answer_time = 1s;
/// A peer behind a NAT greets just after its first datagram, so wait this long after an ICMP error.
constexpr Duration greeting_lag = 25ms;

}  // namespace

Peer::Peer(const Settings& settings, Family family, u16 port, TimePoint now) noexcept
    : settings_(&settings), phase_(Silent{now}), last_use_(now), port_(port), family_(family) {}

TimePoint Peer::next_greeting(const Silent& phase) const noexcept {
    const TimePoint last = phase.sent.front().time;
    if (phase.is_prompted) {
        return std::max(phase.since, last + 50ms);
    }
    const bool is_refused = phase.own_port_refused && phase.port_zero_refused;
    if (is_pending_ && !is_refused && wait_began_ != never && last < wait_began_ + 150ms) {
        return last + 100ms;
    }
    // Back off to minutes only where the traffic is of a kind that any outsider could cause.
    const bool is_eager =
        local_.is_named || last_large_ > last || (is_measured_ && last_use_ > last - 1min);
    const Duration silence = last - phase.since;
    const Duration gap = is_measured_ ? std::max<Duration>({silence / 4, rtt_, 50ms})
                                      : std::max<Duration>(silence, 1s);
    return is_eager           ? last + std::min<Duration>(gap, 4s)
           : last_use_ > last ? last + std::min<Duration>(gap, 4min)
                              : never;
}

TimePoint Peer::end_of_wait(const Silent& phase) const noexcept {
    // The peer has measured the path itself, so any announcements are about to arrive.
    if (greeted_.settled != never) {
        return greeted_.settled + greeting_lag;
    }
    if (wait_began_ == never) {
        return never;
    }
    // An ICMP error may come from a NAT, with the greeting of the peer behind it still to come.
    const bool is_refused = phase.own_port_refused && phase.port_zero_refused && !phase.is_prompted;
    return std::max(is_refused ? std::max(phase.since, wait_began_) + greeting_lag
                               : wait_began_ + settings_->wait,
                    std::min(greeted_.measuring_until, wait_began_ + longest_wait));
}

// An idle peer is still greeted now and then. On a path that needs help this is more frequent,
// since new flows are probed with no greeting first, and a crash must be noticed before that.
TimePoint Peer::next_check(const Present& phase) const noexcept {
    const Duration interval = settings_->timers.confirmation_timer;
    if (last_large_ > phase.last_trials) {
        return phase.last_trials + interval;
    }
    const TimePoint last = std::max(phase.last_answer, phase.last_check);
    const Duration idle = last - std::max(last_large_, phase.last_trials);
    const TimePoint due =
        last + std::max(interval, is_healthy() && !announces() ? std::min<Duration>(idle, 4min)
                                                               : std::min<Duration>(idle / 8, 20s));
    // Round the time down, so that many peers share one wake-up.
    return due - due.since_origin() % (interval / 16);
}

TimePoint Peer::deadline() const noexcept {
    if (const Silent* phase = silent()) {
        return std::min({narrow_.until, next_greeting(*phase),
                         is_pending_ ? end_of_wait(*phase) : never,
                         is_new_ ? phase->since + first_answer_time : never});
    }
    const Present& phase = *present();
    return std::min({narrow_.until, phase.machine.deadline(), trials_.deadline(), phase.measured_by,
                     next_check(phase)});
}

std::span<const Message> Peer::poll(TimePoint now, const FlowTokens& tokens,
                                    Outbox& room) noexcept {
    if (now >= narrow_.until) {
        narrow_ = {};
    }
    Message* end = room.data();
    if (Silent* phase = silent()) {
        is_new_ = is_new_ && now < phase->since + first_answer_time;
        end = solicit(*phase, now, tokens.at(now, FlowTokens::Source::other), end);
    } else {
        end = watch(*present(), now, tokens, end);
    }
    update(now);
    return {room.data(), end};
}

Message* Peer::solicit(Silent& phase, TimePoint now, u32 token, Message* out) noexcept {
    if (next_greeting(phase) <= now) {
        std::ranges::copy_backward(std::span{phase.sent}.first(phase.sent.size() - 1),
                                   phase.sent.end());
        phase.sent.front() = {token, now};
        phase.is_prompted = phase.own_port_refused = phase.port_zero_refused = false;
        *out++ = {Form::greeting, {0, token}};
        *out++ = {Form::port_zero_probe, {0, token}};
    }
    return out;
}

Message* Peer::watch(Present& phase, TimePoint now, const FlowTokens& tokens,
                     Message* out) noexcept {
    if (next_check(phase) <= now) {
        const bool is_in_use = last_large_ > phase.last_trials;
        (is_in_use ? phase.last_trials : phase.last_check) = now;
        trials_.ask(is_in_use && phase.by_greeting ? all_trials() : unsigned{Trials::plain});
        if (!phase.by_greeting) {
            phase.machine.check_now(now);
        }
    }
    if (trials_.deadline() <= now) {
        out = run_trials(phase, now, tokens.at(now, FlowTokens::Source::other), out);
    }
    if (const auto probe = phase.machine.poll(now, tokens.at(now, FlowTokens::Source::search))) {
        // Greetings carry no MinPMTU option, so send an ordinary probe for that.
        const Form form = !phase.by_greeting ? Form::port_zero_probe
                          : probe->asks_path ? Form::probe
                                             : Form::greeting;
        // After a timeout send two copies, since two more losses would start needless splitting.
        out = std::fill_n(out, phase.machine.is_in_doubt() ? 2 : 1, Message{form, *probe});
        phase.last_token = probe->token;
    }
    return out;
}

Message* Peer::run_trials(Present& phase, TimePoint now, u32 token, Message* out) noexcept {
    if (!phase.by_greeting && trials_.missing() != 0) {
        trials_.abandon();  // a peer that answers only on port 0 misses these anyway
        return out;
    }
    const unsigned missed = trials_.missing();
    if ((missed & Trials::plain) != 0 || ((missed & Trials::fragments) != 0 && fragments_pass())) {
        phase.machine.check_now(now);
    }
    // On a path too narrow for the machine's probes, only trials can show that the peer is gone.
    if ((missed & Trials::plain) != 0 && trials_.is_doubtful(Trials::plain) &&
        !phase.machine.is_connected()) {
        phase.machine.on_peer_lost(dplpmtud::Cause::silence);
        return out;
    }
    const auto [kinds, is_retry] = trials_.next(now, phase.machine.answer_timeout(), token);
    const bool has_fragments = (kinds & Trials::fragments) != 0;
    if (has_fragments && !is_retry) {
        trial_size_ = size_ != 0 ? size_ : largest();
    }
    for (int copy = 0; copy < (is_retry ? 2 : 1); ++copy) {
        if (has_fragments) {
            *out++ = {Form::fragments, {trial_size_, token}, (kinds & Trials::echo) != 0};
        }
        if ((kinds & Trials::surplus_area) != 0) {
            *out++ = {Form::probe, {0, token}};
        }
    }
    if ((kinds & Trials::plain) != 0) {
        *out++ = {Form::greeting, {0, token}};
    }
    return out;
}

unsigned Peer::all_trials() const noexcept {
    return Trials::surplus_area | Trials::fragments | (remote_.knows_us ? 0 : Trials::echo);
}

Greeting Peer::greeting() const noexcept {
    const Present* phase = present();
    const bool knows_areas =
        trials_.passes(Trials::surplus_area) || trials_.fails(Trials::surplus_area);
    Greeting made{
        .your_key = key(),
        .rtt_ms = static_cast<u16>(std::chrono::ceil<std::chrono::milliseconds>(rtt_).count())};
    made.set(Greeting::measuring,
             phase == nullptr || phase->measured_by != never || (announces() && !knows_areas));
    made.set(Greeting::announces, announces());
    made.set(Greeting::saw_stop, has_stopped_);
    return made;
}

void Peer::arrive(bool by_greeting, u32 token, TimePoint now) noexcept {
    dplpmtud::Machine machine{settings_->timers, family_, largest()};
    machine.start(now, {size_ != 0 ? std::min(size_, largest()) : largest(), rtt_});
    // If port 0 has answered first, allow a moment for the answer to the greeting.
    const Duration time =
        by_greeting ? machine.answer_timeout() : std::max<Duration>(rtt_ / 4, greeting_lag);
    const Silent::Greetings first = silent() != nullptr ? silent()->sent : present()->first;
    phase_ = Phase{Present{machine, by_greeting, now + time, now, now, first}};
    trials_.abandon();
    by_greeting ? trials_.ask(all_trials() | Trials::plain)
                : trials_.expect(Trials::plain, token, now, time);
    is_proven_ = true;
    is_sizing_ = !is_measured_;
    is_new_ = has_stopped_ = false;
    ++epoch_;
}

void Peer::depart(bool has_stopped, TimePoint now) noexcept {
    // The next greeting confirms the peer's notice, so delay it until our last pieces have left.
    phase_ = Phase{Silent{now + 5ms}};
    trials_.abandon();
    has_stopped_ = has_stopped;
    is_pending_ = is_sizing_ = false;
    last_help_ = long_ago;
    greeted_ = {.key = greeted_.key};
}

/// Recomputes the derived state. Runs after every event.
void Peer::update(TimePoint now) noexcept {
    if (const Silent* phase = silent()) {
        is_pending_ = is_pending_ && now < end_of_wait(*phase);
        return;
    }
    Present& phase = *present();
    const dplpmtud::Machine& machine = phase.machine;
    if (machine.state() == dplpmtud::State::disabled) {
        return depart(machine.cause() == dplpmtud::Cause::peer_stopped, now);
    }
    if (std::exchange(has_wrapped_, wraps()) != wraps()) {
        has_silent_flows_ = false;
        ++epoch_;
    }
    if (!machine.is_in_doubt() && machine.usable_size() != 0) {
        size_ = machine.usable_size();
    }
    const bool is_known = phase.by_greeting && machine.is_connected() &&
                          (size_ < largest() || trials_.deadline() == never);
    if (phase.by_greeting && !phase.is_still_there && !machine.is_connected()) {
        // With no second answer the peer may be gone again, so conclude nothing about the path.
        if (now >= phase.measured_by) {
            phase.measured_by = now + machine.answer_timeout();
            is_pending_ = false;
        }
    } else if (phase.measured_by != never && (is_known || now >= phase.measured_by)) {
        phase.measured_by = never;
        is_pending_ = false;
        is_measured_ = true;
        trials_.ask(Trials::plain);  // tell a peer that cannot greet us the result
    }
    // Stop holding SYNs: on a long path the search takes seconds, and TCP can use a smaller size.
    if (is_measured_ && now >= phase.first.front().time + settings_->wait) {
        is_sizing_ = false;
    }
    if (machine.is_settled() && size_ == machine.size()) {
        is_sizing_ = false;
        if (phase.by_greeting && trial_size_ != size_ && trials_.deadline() == never) {
            trials_.forget_failures(Trials::fragments | Trials::echo);
            trials_.ask(all_trials());
        }
    }
}

}  // namespace surplus::peering

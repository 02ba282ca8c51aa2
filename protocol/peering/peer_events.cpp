// What traffic, greetings and ICMP errors do to a peer.
#include "protocol/peering/peer.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus::peering {

using namespace std::chrono_literals;

void Peer::set_local(const Local& local, TimePoint now) noexcept {
    local_ = local;
    if (Present* phase = present()) {
        phase->machine.on_link_mtu(largest(), now);
        update(now);
    }
}

void Peer::on_use(Use use, TimePoint now) noexcept {
    last_use_ = use.is_traffic ? now : last_use_;
    last_large_ = use.is_large || (use.waits && !use.is_inbound) ? now : last_large_;
    const bool begins_wait = use.waits && wait_began_ == never;
    wait_began_ = begins_wait ? now : wait_began_;
    if (Silent* waiting = silent()) {
        waiting->is_prompted |= begins_wait && waiting->sent.front().time < now - 100ms;
        return update(now);
    }
    Present& phase = *present();
    if (use.is_large) {
        phase.machine.on_data(now);
    }
    // A busy peer is reported about once per interval, so 7/8 keeps jitter from skipping a check.
    if (use.is_busy && phase.by_greeting &&
        now >= phase.last_check + phase.machine.check_interval() * 7 / 8) {
        phase.last_check = now;
        const bool watches_way_back = !remote_.knows_us && !announces();
        if ((use.has_fragments || watches_way_back) && fragments_pass()) {
            trials_.ask(Trials::fragments | (watches_way_back ? Trials::echo : 0));
        } else {
            phase.machine.check_now(now);
        }
    }
}

void Peer::on_greeting(const Greeting& greeting, bool is_authentic, TimePoint now) noexcept {
    using Type = Greeting::Type;
    if (greeting.type == Type::greeting) {
        on_call(greeting, is_authentic, now);
    } else if (greeting.type == Type::answer || greeting.type == Type::echo) {
        on_reply(greeting, now);
    } else if (greeting.type == Type::notice && answers_greetings() &&
               greeting.own_key == remote_.key) {
        take_remote(greeting, now);
    } else if (Silent* phase = silent(); greeting.type == Type::notice && phase != nullptr) {
        has_stopped_ |= greeting.ports.empty() && greeting.own_key == remote_.key;
        phase->is_prompted = true;  // greet again, since our confirmation was lost
    }
    update(now);
}

// Anyone can send a greeting. So one without our key only makes us greet, or wait a little longer
// at first contact.
void Peer::on_call(const Greeting& greeting, bool is_authentic, TimePoint now) noexcept {
    const bool has_started = std::exchange(greeted_.key, greeting.own_key) != greeting.own_key;
    if (greeting.has(Greeting::measuring)) {
        greeted_.measuring_until = now + 1s;
    } else if (is_authentic) {
        greeted_.settled = is_pending_ ? std::min(greeted_.settled, now) : now;
        greeted_.announces = greeting.has(Greeting::announces);
    }
    Silent* phase = silent();
    if (phase == nullptr) {
        if (has_started && greeting.own_key != remote_.key) {
            trials_.ask(Trials::plain);
        }
        return;
    }
    // Greet back, again if need be: the cap on unproven addresses may have withheld our first try.
    phase->is_prompted |= has_started || (is_authentic && !is_proven_);
    has_stopped_ = has_stopped_ && !has_started;
    if (is_authentic) {
        is_proven_ = true;
        rtt_ = greeting.rtt_ms != 0 ? std::chrono::milliseconds{greeting.rtt_ms} : rtt_;
    }
}

const Peer::Silent::Sent* Peer::find(const Silent::Greetings& sent, u32 token,
                                     TimePoint now) noexcept {
    const auto* found = std::ranges::find(sent, token, &Silent::Sent::token);
    return found != sent.end() && now <= found->time + 10s ? found : nullptr;
}

/// Returns whether the token is that of a recent greeting.
bool Peer::take_first_answer(const Silent& phase, u32 token, TimePoint now) noexcept {
    const Silent::Sent* sent = find(phase.sent, token, now);
    rtt_ = sent != nullptr ? std::max<Duration>(now - sent->time, 1us) : rtt_;
    return sent != nullptr;
}

void Peer::on_reply(const Greeting& reply, TimePoint now) noexcept {
    Present* phase = present();
    if (phase == nullptr || !phase->by_greeting) {
        const bool is_ours = phase == nullptr ? take_first_answer(*silent(), reply.token, now)
                                              : trials_.has_token(reply.token) ||
                                                    find(phase->first, reply.token, now) != nullptr;
        if (is_ours && !reply.ports.empty()) {
            take_remote(reply, now);
            arrive(true, reply.token, now);
        }
        return;
    }
    const bool has_restarted = reply.own_key != remote_.key;
    if (trials_.has_token(reply.token)) {
        on_trial(*phase,
                 reply.type == Greeting::Type::echo ? Trials::echo
                 : reply.has(Greeting::fragmented)  ? Trials::fragments
                                                    : Trials::plain,
                 now);
    } else if (phase->machine.on_answer(reply.token, now)) {
        phase->last_answer = now;
        rtt_ = phase->machine.rtt();
    } else {
        return;
    }
    if (has_restarted && !reply.ports.empty()) {
        arrive(true, reply.token, now);  // probes lost in a restart say nothing about the path
    }
    if (reply.type == Greeting::Type::answer) {
        take_remote(reply, now);
    }
}

void Peer::take_remote(const Greeting& reply, TimePoint now) noexcept {
    if (reply.ports.empty()) {
        return depart(true, now);
    }
    if (reply.own_key != remote_.key || reply.ports != remote_.ports) {
        ++epoch_;
    }
    remote_ = {reply.own_key,
               std::max(reply.mtu, dplpmtud::min_plpmtu(family_)),
               reply.host_mtu,
               reply.has(Greeting::wraps),
               reply.has(Greeting::knows_you),
               reply.seen_port != port_,
               reply.ports};
    set_local(local_, now);
}

void Peer::on_trial(Present& phase, Trials::Kind kind, TimePoint now) noexcept {
    const bool was_missing = trials_.missing() != 0;
    trials_.on_answer(kind);
    fragment_size_ = kind == Trials::fragments ? trial_size_ : fragment_size_;
    has_silent_flows_ = has_silent_flows_ && (kind != Trials::surplus_area || is_measured_);
    phase.is_still_there |= kind == Trials::plain;
    phase.last_answer = now;
    phase.confirmed = was_missing && trials_.missing() == 0 ? now : phase.confirmed;
}

bool Peer::on_answer(bool is_from_port_zero, u32 token, std::optional<Mrds> mrds,
                     dplpmtud::Hints hints, TimePoint now) noexcept {
    if (const Silent* waiting = silent()) {
        const bool is_refused = waiting->own_port_refused;
        if (!is_from_port_zero || !take_first_answer(*waiting, token, now)) {
            return false;
        }
        if (mrds != withdrawn_mrds) {
            remote_ = {};
            arrive(false, token, now);
            trials_.on_answer(Trials::surplus_area);
            present()->measured_by = is_refused ? now : present()->measured_by;
        }
        update(now);
        return true;
    }
    Present& phase = *present();
    const bool is_first = find(phase.first, token, now) != nullptr;
    bool is_ours = is_first || trials_.has_token(token);
    if (mrds == withdrawn_mrds) {
        is_ours = is_ours || phase.machine.on_peer_stopped(token);
        is_ours ? depart(true, now) : void();
    } else if (is_ours) {
        on_trial(phase, Trials::surplus_area, now);
        phase.confirmed = is_first ? now : phase.confirmed;
    } else if (phase.machine.on_answer(token, now, hints)) {
        is_ours = true;
        phase.last_answer = now;
        rtt_ = phase.machine.rtt();
    }
    update(now);
    return is_ours;
}

bool Peer::on_ptb(std::optional<u32> token, size_t mtu, TimePoint now) noexcept {
    const bool is_ours = present() != nullptr && present()->machine.on_ptb(token, mtu, now);
    update(now);
    return is_ours;
}

// Linux quotes no surplus area, so an ICMP error about a probe has no token. Such an error could be
// forged, so it can only end the wait at first contact, or bring a check forward.
void Peer::on_refusal(bool is_from_port_zero, std::optional<u32> token, TimePoint now) noexcept {
    if (Silent* waiting = silent()) {
        (is_from_port_zero ? waiting->port_zero_refused : waiting->own_port_refused) = true;
        is_new_ = is_new_ && !(waiting->own_port_refused && waiting->port_zero_refused);
        return update(now);
    }
    Present& phase = *present();
    const bool is_recent = token && (trials_.has_token(*token) || token == phase.last_token);
    if (phase.by_greeting && is_recent && !is_from_port_zero) {
        depart(true, now);
    } else if (phase.by_greeting || is_from_port_zero) {
        phase.machine.suspect(now);
    } else if (phase.measured_by != never) {
        phase.measured_by = now;  // no answer to the greeting will come
    }
    update(now);
}

void Peer::probe_now(TimePoint now) noexcept {
    ++epoch_;
    if (Silent* waiting = silent()) {
        waiting->is_prompted = true;
        return;
    }
    Present& phase = *present();
    phase.machine.check_now(now);
    phase.machine.search_now(now);
    trials_.ask(phase.by_greeting ? all_trials() : unsigned{Trials::plain});
}

}  // namespace surplus::peering

#include "control/endpoint/peer_diagnosis.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace surplus {
namespace {

using namespace std::chrono_literals;

/// How long after a helped datagram the peer still counts as working and in use.
constexpr Duration lately = 1min;

std::string what_needs_help(const peering::Peer& peer) {
    if (peer.pmtu() != 0 && peer.pmtu() < peer.local().mtu) {
        return fmt::format("the path drops packets over {} bytes{}", peer.pmtu(),
                           peer.fragments_pass() ? "" : ", and IP fragments");
    }
    return !peer.fragments_pass() ? "the path drops IP fragments"
           : peer.announces()     ? "the way back needs help"
                              : "a rule asks for options, or hosts send more than the link takes";
}

PeerEvidence::Explanation why_helping(const peering::Peer& peer, u16 peer_port) {
    if (peer.answers_greetings()) {
        return {fmt::format(
            "{}{}{}", what_needs_help(peer),
            peer.wraps() ? "; it drops surplus areas too, so options are wrapped" : "",
            peer.announces() ? "; the peer cannot greet us, so flows are announced" : "")};
    }
    if (!peer.is_present() && peer.last_call()) {
        return {"it cannot be greeted, as behind a NAT, so the flows that it announces are helped"};
    }
    return {fmt::format("it answers only on {}, so every large datagram is helped",
                        peer.is_present() ? "port 0" : "its flows' own ports"),
            fmt::format("With release 0.3.0 there, and UDP port {} open, a healthy path is left "
                        "alone",
                        peer_port)};
}

std::string list_of(const peering::PortSet& ports) {
    std::vector<std::string> ranges;
    for (const auto [first, last] : ports.ranges()) {
        ranges.push_back(first == last ? std::to_string(first) : fmt::format("{}-{}", first, last));
    }
    return fmt::format("{}", fmt::join(ranges, ", "));
}

}  // namespace

std::string_view name_of(PeerCause cause) noexcept {
    constexpr std::array names{
        "helping",      "options_dropped",   "not_needed", "trusted",     "ports_not_covered",
        "port_blocked", "cannot_reassemble", "stopped",    "went_silent", "not_covered",
        "no_surplus",   "unreachable",       "firewall",   "greeting"};
    return names[static_cast<size_t>(cause)];
}

PeerEvidence::PeerEvidence(Helped<u64> counts, TimePoint now) noexcept
    : helped_(counts.out + counts.in), greeting_until_(now + 900ms) {}

void PeerEvidence::set_rules(const Coverage& coverage) noexcept {
    trust_ = coverage.trust;
    own_ports_ = coverage.ports;
}

// Hosts rate-limit ICMP errors, so remember a refusal for the next five greetings.
void PeerEvidence::on_greeting() noexcept {
    was_greeted_ = true;
    if (refusal_ && ++greetings_since_refusal_ > 5) {
        refusal_.reset();
    }
}

void PeerEvidence::on_refusal(Refusal refusal) noexcept {
    refusal_ = refusal;
    greetings_since_refusal_ = 0;
}

void PeerEvidence::on_flow(FlowFault before, FlowFault after, u16 port, TimePoint now) noexcept {
    flows_[static_cast<size_t>(before)].count -= before != FlowFault::none;
    Flows& joined = flows_[static_cast<size_t>(after)];
    if (after == FlowFault::unanswered && joined.count == 0) {
        unanswered_since_ = now;
    }
    joined = {joined.count + (after != FlowFault::none), port};
}

bool PeerEvidence::has_unhelped_flows() const noexcept {
    return std::ranges::any_of(flows_, &Flows::count);
}

// A NAT refuses our greetings, so allow the peer behind it time to send its own.
void PeerEvidence::follow(const peering::Peer& peer, Helped<u64> counts, TimePoint now) noexcept {
    if (std::exchange(helped_, counts.out + counts.in) != counts.out + counts.in) {
        last_helped_ = now;
    }
    if (!std::exchange(is_calling_, peer.is_calling(now)) && peer.is_calling(now)) {
        greeting_until_ = now + 2s;
    }
    if (peer.is_present()) {
        refusal_.reset();
        retracted_ = long_ago;
    }
    was_known_ |= peer.is_present() || peer.last_call();
}

TimePoint PeerEvidence::expiry(TimePoint now) const noexcept {
    return greeting_until_ > now         ? greeting_until_
           : last_helped_ + lately > now ? last_helped_ + lately
                                         : never;
}

// For a peer that cannot be greeted, helped datagrams and retractions are the only evidence.
PeerState PeerEvidence::state_of(const peering::Peer& peer, TimePoint now) const noexcept {
    if (retracted_ > peer.last_call().value_or(long_ago)) {
        return PeerState::stopped;
    }
    const PeerState state = peer.state(now);
    const bool works = !was_known_ && last_helped_ + lately > now && !has_unhelped_flows();
    return state == PeerState::absent && works ? PeerState::helping : state;
}

// Flows also fall silent if the peer crashes, so blame the port only if it has answered since.
PeerCause PeerEvidence::cause_if_working(const peering::Peer& peer) const noexcept {
    const bool shares_no_port = peer.answers_greetings() && !own_ports_.overlaps(peer.ports());
    if (flows(FlowFault::left_out).count != 0 ||
        (shares_no_port && last_helped_ == long_ago && !peer.is_healthy())) {
        return PeerCause::ports_not_covered;
    }
    if (flows(FlowFault::unanswered).count != 0 && peer.has_answered_since(unanswered_since_)) {
        return PeerCause::port_blocked;
    }
    return flows(FlowFault::no_mrds).count != 0 ? PeerCause::cannot_reassemble : PeerCause::helping;
}

PeerCause PeerEvidence::cause_if_absent(TimePoint now) const noexcept {
    const bool is_one_way = trust_ == EndpointRule::Peer::always && !refusal_;
    if (trust_ != EndpointRule::Peer::discover && !was_known_ &&
        (is_one_way || !has_unhelped_flows())) {
        return PeerCause::trusted;
    }
    return !was_greeted_ || now < greeting_until_ ? PeerCause::greeting
           : was_known_                           ? PeerCause::went_silent
           : is_calling_                          ? PeerCause::firewall
           : refusal_ == Refusal::port_closed     ? PeerCause::no_surplus
           : refusal_ == Refusal::unreachable     ? PeerCause::unreachable
                                                  : PeerCause::firewall;
}

PeerCondition PeerEvidence::assess(const peering::Peer& peer, Helped<u64> counts,
                                   TimePoint now) noexcept {
    follow(peer, counts, now);
    // Most hosts in a large prefix run no surplus, which is a problem only if they need help.
    const bool is_missed =
        peer.local().is_named || last_helped_ + lately > now || has_unhelped_flows();
    switch (const PeerState state = state_of(peer, now)) {
    case PeerState::helping:
    case PeerState::not_needed: {
        const PeerCause cause = cause_if_working(peer);
        if (cause != PeerCause::helping) {
            return {false, cause, state};
        }
        return {true, state == PeerState::helping ? cause : PeerCause::not_needed, state};
    }
    case PeerState::options_dropped:
        return {peer.is_healthy() && !has_unhelped_flows(), PeerCause::options_dropped, state};
    case PeerState::stopped: return {!is_missed, PeerCause::stopped, state};
    case PeerState::absent: {
        const PeerCause cause = cause_if_absent(now);
        return {!is_missed || cause == PeerCause::trusted || cause == PeerCause::greeting, cause,
                state};
    }
    default: return {};
    }
}

std::string PeerEvidence::remedy_for_firewall(u16 peer_port) const {
    return trust_ == EndpointRule::Peer::discover
               ? fmt::format("open UDP port {}, or set peer=known at both ends", peer_port)
               : fmt::format("open UDP port {}, and check that the service's ports are open",
                             peer_port);
}

PeerEvidence::Explanation PeerEvidence::explain(PeerCondition condition, const peering::Peer& peer,
                                                std::string_view local, u16 peer_port) const {
    switch (condition.cause) {
    case PeerCause::helping: return why_helping(peer, peer_port);
    case PeerCause::not_needed:
        return {peer.is_present()
                    ? fmt::format("the path needs no help: it carries packets of {} bytes, and IP "
                                  "fragments",
                                  peer.pmtu())
                    : "the path needs no help: the peer cannot be greeted, but has measured it"};
    case PeerCause::options_dropped:
        return condition.is_fine
                   ? Explanation{"the path drops or cuts surplus areas, but needs no help now",
                                 "To be ready for when it does, set wrap=on at both ends"}
                   : Explanation{"the path drops or cuts surplus areas, so no datagram is helped",
                                 "Set wrap=on at both ends"};
    case PeerCause::trusted: return {"it answers no greeting, and its rule vouches for it"};
    case PeerCause::ports_not_covered:
        return {fmt::format("its rules do not cover {}, but only {}",
                            flows(FlowFault::left_out).count != 0
                                ? fmt::format("port {}", flows(FlowFault::left_out).port)
                                : "any port of this end's",
                            list_of(peer.ports())),
                "Give both ends the same ports="};
    case PeerCause::port_blocked:
        return {
            fmt::format("it answers, but not on UDP port {}", flows(FlowFault::unanswered).port),
            "Look for a firewall that drops that port, or empty datagrams on it"};
    case PeerCause::cannot_reassemble:
        return {"it knows UDP options, but has not said that it can reassemble (no MRDS)",
                "Run surplus there, or set peer=known if it can"};
    case PeerCause::stopped:
        return {"surplus has stopped there, or has no rule for this end any more",
                "Start it, or run `surplus status` there"};
    case PeerCause::went_silent:
        return {"it has stopped answering, so surplus has crashed there or the path is down",
                "Ping it, and run `surplus status` there"};
    case PeerCause::not_covered:
        return {fmt::format("it answers other local hosts, so its rules do not cover {}", local),
                "Widen remote= in its rule"};
    case PeerCause::no_surplus:
        return {fmt::format("its UDP port {} is closed, so no surplus runs there, or its rules do "
                            "not cover this end",
                            peer_port),
                fmt::format("Start surplus there with a rule for {}, or run `surplus status` "
                            "there. If it is behind a NAT, {}",
                            local, remedy_for_firewall(peer_port))};
    case PeerCause::unreachable:
        return {"a router says that this address cannot be reached",
                "Check that the rule's address is not mistyped, and that the machine is up"};
    case PeerCause::firewall:
        return {
            refusal_ == Refusal::prohibited ? "a firewall rejects the greetings"
            : is_calling_
                ? "its greetings arrive, but ours and our answers do not, so a firewall drops them"
                : "no greeting is answered or refused, so a firewall probably drops them",
            fmt::format("In the firewalls between, {}. Also check the address, and that "
                        "surplus runs there",
                        remedy_for_firewall(peer_port))};
    default: return {"it is being greeted"};
    }
}

}  // namespace surplus

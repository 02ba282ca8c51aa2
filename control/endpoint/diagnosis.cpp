#include "control/endpoint/diagnosis.hpp"

#include <fmt/core.h>

namespace surplus {
namespace {

std::string what_is_wrong(const peering::Peer& peer) {
    if (peer.pmtu() != 0 && peer.pmtu() < peer.local().mtu) {
        return fmt::format("the path drops packets over {} bytes{}", peer.pmtu(),
                           peer.fragments_pass() ? "" : ", and IP fragments");
    }
    return !peer.fragments_pass() ? "the path drops IP fragments"
           : peer.announces()     ? "the way back needs help"
                              : "a rule asks for options, or hosts send more than the link takes";
}

std::string why_helping(const peering::Peer& peer, u16 peer_port) {
    if (peer.answers_greetings()) {
        return fmt::format(
            "{}{}{}", what_is_wrong(peer),
            peer.wraps() ? "; it drops surplus areas too, so options are wrapped" : "",
            peer.announces() ? "; the peer cannot greet us, so flows are announced" : "");
    }
    return fmt::format(
        "{}, so every large datagram is helped. With release 0.3.0 there, and UDP "
        "port {} open, a healthy path is left alone",
        peer.is_present() ? "it answers only on port 0" : "it answers only on its flows' own ports",
        peer_port);
}

}  // namespace

std::string hint_for(const peering::Peer& peer, TimePoint now, u16 peer_port) {
    using State = peering::Peer::State;
    switch (peer.state(now)) {
    case State::helping: return why_helping(peer, peer_port);
    case State::options_dropped:
        return "the path drops or cuts surplus areas, so datagrams go unchanged. If large ones are "
               "lost, set wrap=on at both ends";
    case State::not_needed:
        return peer.is_present() ? "the path carries full-sized packets and IP fragments"
                                 : "it cannot be greeted, but has found the path healthy";
    case State::stopped: return "surplus has stopped there, or has no rule for this end any more";
    case State::absent:
        return fmt::format(
            "no greeting is answered. If surplus runs there with a rule for this end, open UDP "
            "port {} in the firewalls between, or set peer=known in the rule",
            peer_port);
    default: return "it is being greeted";
    }
}

}  // namespace surplus

#include "nodes/endpoint/greeter.hpp"

#include "protocol/udp_options/verify.hpp"

namespace surplus::nodes {

using namespace std::chrono_literals;
using peering::Greeting;

[[gnu::noinline]] bool Greeter::take(Packet& packet, Bytes frame, Headers headers,
                                     PathKey key) noexcept {
    const Datagram datagram{headers.payload(frame)};
    const EndpointRule* rule = endpoint_.rule_for_hosts(packet, key.flow);
    if (rule == nullptr) {
        endpoint_.note_stranger(packet, headers.payload(frame), key, context_.now);
        return false;
    }
    if (!datagram.length_ok()) {
        return false;
    }
    if (datagram.user_data().empty()) {
        return take_empty(packet, key, *rule);
    }
    const std::optional<Greeting> greeting = peering::read_greeting(datagram.user_data());
    if (!greeting || surplus::verify(frame, headers).dropped()) {
        return false;
    }
    const bool is_authentic = greeting->your_key == endpoint_.peers.own_key(key);
    const bool is_request = greeting->type == Greeting::Type::greeting &&
                            key.flow.source_port == endpoint_.settings.peer_port;
    if (!is_request && !is_authentic) {
        return false;
    }
    const bool is_allowed = !is_request || endpoint_.shared.responder.allow(
                                               packet, key.flow.reversed(),
                                               is_authentic ? Asker::greeter : Asker::stranger);
    // Only a peer that is still measuring opens an entry, or two idle ends would never expire.
    const Index peer =
        is_allowed && is_request && greeting->has(Greeting::measuring) && !rule->is_gone
            ? endpoint_.peers.meet(key, {packet, true}, is_authentic)
            : endpoint_.peers.find(key);
    if (is_allowed && peer != 0) {
        const report::Greeted greeted{peer, is_authentic, *greeting};
        is_authentic ? void(endpoint_.reporter.send(greeted)) : endpoint_.reporter.offer(greeted);
    }
    if (is_allowed && is_request) {
        answer(packet, key, *greeting);
    }
    if (is_allowed && is_request && is_authentic && greeting->has(Greeting::wants_echo)) {
        echo(packet, key.flow, *greeting, datagram.length());
    } else {
        context_.consume(packet);
    }
    return true;
}

// An empty datagram is a probe or an answer, whose surplus area the path may have cut off.
bool Greeter::take_empty(Packet& packet, const PathKey& key, const EndpointRule& rule) noexcept {
    using Kind = report::Subject::Kind;
    const Flow& flow = key.flow;
    const Index peer = endpoint_.peers.find(key);
    const bool is_port_zero = peering::is_port_zero_flow(flow);
    const bool is_request =
        is_port_zero ? flow.source_port == 0 : flow.source_port == endpoint_.settings.peer_port;
    const bool is_reply =
        !is_request &&
        (is_port_zero || (peer != 0 && flow.source_port == endpoint_.peers[peer].port));
    if (!packet.headers.is_udp() || (!is_request && !is_reply)) {
        return false;
    }
    const Reading reading = surplus::verify(packet.frame(), packet.headers);
    const Options& options = reading.options;
    if (!Datagram{packet.payload()}.is_plain() && !options.req && !options.res) {
        return false;  // a FRAG piece of a program that happens to use this port
    }
    const ProbeReceiver::Arrival arrival{packet, packet.frame(), packet.headers, key, rule};
    if (is_request && options.req) {
        probes_.answer(arrival, *options.req, Asker::greeter);
    }
    if (is_reply && options.res && peer != 0) {
        probes_.report_answer(arrival, {peer, is_port_zero ? Kind::port_zero : Kind::peer_port},
                              options);
    }
    count_findings(context_.counters, reading.findings);
    context_.consume(packet);
    return true;
}

void Greeter::answer(Packet& packet, const PathKey& key, const Greeting& greeting) noexcept {
    const Coverage coverage = endpoint_.coverage_of(packet.egress, key.flow);
    const EgressHeaders egress = EgressHeaders::of(packet, true);
    Greeting reply = answer_to(endpoint_, key, egress, coverage, greeting.own_key);
    reply.token = greeting.token;
    reply.set(Greeting::fragmented, greeting.has(Greeting::fragmented));
    if (Packet* made = output_.reply(packet, peering::smallest_greeting(key.flow.family))) {
        made->headers = peering::write_greeting(made->frame(), egress.link_size, key.flow, reply);
        context_.counters.add(counter::greeting_answered);
    }

    // A greeter that confirms our notice has forgotten our key, so its own key identifies it.
    Dependents& greeters = endpoint_.greeters;
    const u64 hash = endpoint_.paths.hash(key);
    if (const Index known = greeters.find(key, hash); known != 0 && coverage.ports.empty()) {
        const bool confirms =
            greeting.has(Greeting::saw_stop) && greeting.own_key == greeters[known].proof;
        greeters[known].until = confirms ? TimePoint::min() : greeters[known].until;
    } else if (coverage.ports.empty()) {
        return;
    } else if (greeting.your_key != reply.own_key) {
        // The greeter may rely on this answer before it returns our key, so track it as a prober.
        endpoint_.probers.touch(key, hash) = {context_.now + 1s, egress, greeting.token};
    } else {
        PathKey port_zero = key;
        port_zero.flow.set_ports(0, peering::port_zero_source, key.flow.family);
        for (const PathKey& each : {key, port_zero}) {
            endpoint_.probers[endpoint_.probers.find(each, endpoint_.paths.hash(each))].until =
                TimePoint::min();
        }
        // Longer than the gaps between an idle peer's checks.
        const Duration lifetime = 5min + endpoint_.settings.timers.confirmation_timer;
        greeters.touch(key, hash) = {context_.now + lifetime, egress,        greeting.own_key, 0,
                                     coverage.ports,          coverage.wraps};
    }
}

/// Replaces `packet` with a second answer in IP fragments, which tests the return path.
void Greeter::echo(Packet& packet, const Flow& flow, Greeting reply, size_t udp_length) noexcept {
    using Sizes = peering::FragmentedSizes;
    const size_t mtu = Sizes::mtu_of(flow.family, udp_length);
    const EgressHeaders egress = EgressHeaders::of(packet, true);
    if (mtu < dplpmtud::min_plpmtu(flow.family) - 8U || mtu > egress.mtu(endpoint_.ports)) {
        return context_.consume(packet);
    }
    reply = {.type = Greeting::Type::echo,
             .token = reply.token,
             .own_key = reply.your_key,
             .your_key = reply.own_key};
    const MutableBytes frame{&whole_echo_[0],
                             egress.link_size + Sizes::whole(flow.family, mtu, Sizes::echo_tail)};
    put(frame, Bytes{egress.link}.first(egress.link_size));
    Headers headers = peering::write_greeting(frame, egress.link_size, flow, reply);
    headers.tags = packet.headers.tags;
    headers.shim = packet.headers.shim;
    packet.egress = egress.port;
    packet.needs = {};
    output_.replace(packet, frame, headers, headers.payload(frame), mtu, ++next_id_);
}

bool Greeter::owns_fragment(Packet& packet) noexcept {
    const Bytes frame = packet.frame();
    const peering::Key key = peering::key_in_fragment(
        packet.headers.payload(frame), ip_fragment_of(frame, packet.headers).offset == 0);
    return key != 0 && key == endpoint_.peers.own_key(endpoint_.key_of(
                                  addresses_of(frame, packet.headers).reversed(), packet));
}

Greeting answer_to(EndpointState& endpoint, const PathKey& key, const EgressHeaders& egress,
                   const Coverage& coverage, peering::Key greeters_key) noexcept {
    const u16 link_mtu = egress.mtu(endpoint.ports);
    const u16 host_mtu = egress.host_mtu(endpoint.ports, endpoint.settings.is_host);
    Greeting reply{.type = Greeting::Type::answer,
                   .own_key = endpoint.peers.own_key(key),
                   .your_key = greeters_key,
                   .mtu = std::min(link_mtu, host_mtu),
                   .host_mtu = host_mtu,
                   .seen_port = key.flow.destination_port,
                   .mrds = own_mrds,
                   .ports = coverage.ports};
    reply.set(Greeting::wraps, coverage.wraps);
    reply.set(Greeting::knows_you, endpoint.peers[endpoint.peers.find(key)].view.is_present);
    return reply;
}

}  // namespace surplus::nodes

#include "nodes/endpoint/quoted_errors.hpp"

#include "protocol/peering/wrap.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus::nodes {
namespace {

using Kind = report::Subject::Kind;

/// An inbound ICMP error about UDP.
struct Error {
    EndpointState& endpoint;
    Packet& packet;
    Headers quoted;

    /// As much of the quoted packet's payload as there is.
    Bytes payload() const noexcept {
        const Bytes frame = packet.frame().first(std::min(packet.headers.end, quoted.end));
        return frame.subspan(std::min<size_t>(quoted.l4, frame.size()));
    }

    void report(report::Subject subject, std::optional<u32> token,
                const Quote& quote) const noexcept {
        if (subject.index != 0) {
            endpoint.reporter.offer(report::IcmpError{
                subject, token, quote.mtu, refusal_of(packet.frame(), packet.headers, quoted)});
        }
    }
};

bool is_about_greeting_fragment(const Error& error) noexcept {
    Peers& peers = error.endpoint.peers;
    const Flow hosts = addresses_of(error.packet.frame(), error.quoted);
    const PathKey key = error.endpoint.key_of(hosts, error.packet);
    const peering::Key first = peering::key_in_fragment(error.payload(), true);
    const peering::Key later = peering::key_in_fragment(error.payload(), false);
    const peering::Key known = peers[peers.find(key)].view.key;
    return (first != 0 || (later != 0 && later == known)) &&
           error.endpoint.rule_for_hosts(error.packet, hosts) != nullptr;
}

/// Handles an error about a greeting or its probe. Returns false if it is about a program's data.
bool take_for_peer(const Error& error, const Quote& quote, const PathKey& key) noexcept {
    EndpointState& endpoint = error.endpoint;
    const Index peer = endpoint.peers.find(key);
    if (peering::is_port_zero_flow(key.flow)) {
        error.report({key.flow.source_port != 0 ? peer : 0, Kind::port_zero}, quote.token, quote);
        return true;
    }
    const auto greeting = peering::read_greeting(error.payload().subspan(sizeof(UdpHeader)));
    const bool is_ours = greeting && greeting->own_key == endpoint.peers.own_key(key);
    if (peer != 0 && key.flow.source_port == endpoint.peers[peer].port) {
        // A firewall may refuse a probe for its options, which says nothing about the peer.
        const std::optional<u32> probe_token = quote.mtu ? quote.token : std::nullopt;
        error.report({peer, Kind::peer_port}, is_ours ? greeting->token : probe_token, quote);
        return true;
    }
    // Our answer or notice has bounced, so no longer wait for that greeter to confirm.
    if (const Index greeter = is_ours ? endpoint.greeters.find(key, endpoint.paths.hash(key)) : 0) {
        endpoint.greeters[greeter].until = TimePoint::min();
    }
    return is_ours || quote.of == Quote::Of::signal;
}

/// Returns whether the quote was of a wrapped datagram.
bool unwrap_quote(const Error& error, const PathKey& key) noexcept {
    Peers& peers = error.endpoint.peers;
    const peering::Key marker = peering::wrap_key_of(error.payload());
    if (marker == 0 ||
        (marker != peers[peers.find(key)].view.key && marker != peers.own_key(key))) {
        return false;
    }
    peering::unwrap_quote(error.packet.frame(), error.packet.headers, error.quoted);
    error.packet.resize(error.packet.headers.end);
    return true;
}

/// Like `take_error`, for an error about a program's flow.
bool take_for_flow(Context& context, const Error& error, Quote quote, const PathKey& key) noexcept {
    auto& [endpoint, packet, quoted] = error;
    const auto rule_in = [&, &arrival = packet](const Published<EndpointRules>& rules) {
        return rules.get().rule_for(arrival.egress, arrival.ingress, key.flow, true);
    };
    const EndpointRule* rule = rule_in(endpoint.rules);
    rule = rule != nullptr ? rule : rule_in(endpoint.former_rules);
    const u64 hash = endpoint.paths.hash(key);
    if (rule == nullptr || endpoint.own_options.contains(key, hash)) {
        return false;
    }
    if (rule->wraps && unwrap_quote(error, key)) {
        quote = read_quote(packet.frame(), packet.headers).value_or(quote);
    }
    if (quote.mtu) {
        error.report({endpoint.paths.find(key, hash), Kind::path}, quote.token, quote);
    }
    // The host hears of other errors, but not of a PTB, since we chose the piece's size.
    if (quote.of == Quote::Of::first_piece && !quote.mtu) {
        quote_datagram_instead(packet.frame(), packet.headers);
        packet.resize(packet.headers.end);
        context.counters.add(counter::icmp_translated);
        return false;
    }
    return quote.of != Quote::Of::datagram;
}

}  // namespace

[[gnu::noinline]] bool take_error(Context& context, EndpointState& endpoint,
                                  Packet& packet) noexcept {
    const std::optional<Headers> quoted = quoted_headers(packet.frame(), packet.headers);
    if (!quoted || quoted->protocol != ip_protocol::udp) {
        return false;
    }
    const Error error{endpoint, packet, *quoted};
    const std::optional<Quote> quote = read_quote(packet.frame(), packet.headers);
    const PathKey key = quote ? endpoint.key_of(quote->flow, packet) : PathKey{};
    const bool is_ours = !quote ? is_about_greeting_fragment(error)
                                : (endpoint.may_be_greetings(key.flow) &&
                                   endpoint.rule_for_hosts(packet, key.flow) != nullptr &&
                                   take_for_peer(error, *quote, key)) ||
                                      take_for_flow(context, error, *quote, key);
    if (is_ours) {
        context.consume(packet);
    }
    return is_ours;
}

}  // namespace surplus::nodes

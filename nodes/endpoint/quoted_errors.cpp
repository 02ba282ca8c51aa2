#include "nodes/endpoint/quoted_errors.hpp"

#include "protocol/ip/forwarding.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus::nodes {
namespace {

bool is_port_unreachable(Packet& packet) noexcept {
    const IcmpHeader model = icmp_error_for(Problem::no_port, packet.headers.family, 0);
    const auto& error = view<IcmpHeader>(packet.frame(), packet.headers.l4);
    return error.type == model.type && error.code == model.code;
}

void report(Paths& paths, Index path, const Quote& quote, Packet& packet) noexcept {
    if (quote.mtu) {
        paths.report(PathEvent{.path = path,
                               .kind = PathEvent::Kind::too_big,
                               .token = quote.token,
                               .mtu = static_cast<u32>(*quote.mtu)});
    } else if (quote.of == Quote::Of::signal && is_port_unreachable(packet)) {
        paths.report(PathEvent{path, PathEvent::Kind::unreachable});
    }
}

}  // namespace

[[gnu::noinline]] bool take_error(Context& context, EndpointState& endpoint,
                                  Packet& packet) noexcept {
    const std::optional<Quote> quote = read_quote(packet.frame(), packet.headers);
    if (!quote || endpoint.rules.get().rule_for(packet.egress, packet.ingress, quote->flow, true) ==
                      nullptr) {
        return false;
    }
    const PathKey key = endpoint.key_of(quote->flow, packet);
    const u64 hash = endpoint.paths.hash(key);
    if (endpoint.own_options.contains(key, hash)) {
        return false;
    }
    if (const Index path = endpoint.paths.find(key, hash)) {
        report(endpoint.paths, path, *quote, packet);
    }
    if (quote->of == Quote::Of::datagram) {
        return false;
    }
    // A PTB about a piece is ours to act on, since the piece's size was our choice.
    if (quote->of == Quote::Of::first_piece && !quote->mtu) {
        quote_datagram_instead(packet.frame(), packet.headers);
        packet.resize(packet.headers.end);
        context.counters.add(counter::icmp_translated);
        return false;
    }
    context.consume(packet);
    return true;
}

}  // namespace surplus::nodes

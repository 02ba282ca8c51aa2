// Picks out the packets that an endpoint rule may cover, by their ports and protocol.
#include "nodes/endpoint/nodes.hpp"
#include "protocol/ip/icmp.hpp"
#include "protocol/ip/tcp.hpp"

namespace surplus::nodes {
namespace {

class EndpointClassify final : public Node {
public:
    EndpointClassify(Context& worker, EndpointState& endpoint)
        : Node(worker,
               {.name = "endpoint_classify",
                .serves = need::endpoint_classify,
                .outcomes = {{.keeps = others(), .may_ask = need::endpoint_out | need::endpoint_in},
                             {.keeps = others(),
                              .asks = for_syn(endpoint),
                              .unless = need::verdict}}}),
          endpoint_(endpoint) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const EndpointRules& rules = endpoint_.rules.get();
        if (rules.all.empty()) {
            return;
        }
        const Needs kept = others();
        Needs all;
        burst.each([&](Packet& packet) {
            const Needs needs = needs_of(packet, rules);
            packet.needs = (packet.needs & kept) | needs;
            all |= needs;
        });
        burst.require(all);
    }

private:
    /// A packet that has been held comes by again, and is classified anew.
    static Needs others() noexcept {
        return Needs::all().without(need::endpoint_mss | need::endpoint_out | need::endpoint_in);
    }

    static Needs for_syn(const EndpointState& endpoint) noexcept {
        return endpoint.settings.clamps_mss ? Needs{need::endpoint_mss} : Needs{};
    }

    Needs needs_of(Packet& packet, const EndpointRules& rules) noexcept {
        const Headers& headers = packet.headers;
        const bool from_inside = rules.is_inside(packet.ingress);
        const bool to_inside = rules.is_inside(packet.egress);
        Needs needs;
        if (from_inside && headers.protocol == ip_protocol::udp) {
            needs |= need::endpoint_out;
        }
        if (to_inside &&
            (headers.has_udp_header() || is_udp_fragment(headers) || is_icmp(headers))) {
            needs |= need::endpoint_in;
        }
        if ((from_inside || to_inside) && is_tcp_syn(packet.frame(), headers)) {
            needs |= for_syn(endpoint_);
        }
        if (needs.empty() || can_change(packet)) [[likely]] {
            return needs;
        }
        if (needs.has(need::endpoint_out)) {
            context().note(packet,
                           "left alone: not unicast IP to another host, or in AH, MPLS, or PPPoE "
                           "under three tags");
        }
        return {};
    }

    /// Whether a packet is IP to one host, in headers that the endpoint can change.
    static bool can_change(Packet& packet) noexcept {
        const Headers& headers = packet.headers;
        return packet.ingress != no_port_id && headers.is_ip() && !headers.authenticated &&
               (headers.shim == 0 ||
                (is_in_pppoe(packet.frame(), headers.l3) && headers.l3 <= max_link_header)) &&
               !is_multicast(packet.frame()[headers.destination], headers.family) &&
               !is_group(view<EthernetHeader>(packet.frame()).destination);
    }

    EndpointState& endpoint_;
};

}  // namespace

NodePtr endpoint_classify(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointClassify>(context, endpoint);
}

}  // namespace surplus::nodes

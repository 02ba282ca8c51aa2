// Picks out the packets that an endpoint rule may cover, by their addresses, ports and protocol.
// Other packets cost only one lookup in the address filter, and one size comparison.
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
                .serves = need::endpoint_classify | need::endpoint_released,
                .outcomes = {{.keeps = others(), .may_ask = need::endpoint_out | need::endpoint_in},
                             {.keeps = others(),
                              .asks = need::endpoint_in | need::verdict,
                              .may_ask = need::endpoint_out},
                             {.keeps = others(),
                              .asks = for_syn(endpoint),
                              .unless = need::verification}}}),
          endpoint_(endpoint) {}

    void process(Burst& burst) noexcept override {
        const EndpointRules& rules = endpoint_.rules.get();
        const EndpointRules& former = endpoint_.former_rules.get();
        if (rules.all.empty() && former.all.empty()) {
            return;
        }
        kernel::specialize([&]<class Isa>(Isa) {
            burst.each_block<Isa>([&](Slots served) {
                Slots candidates = sift<Isa>(burst, served, rules);
                if (!former.all.empty()) [[unlikely]] {
                    candidates = candidates | sift_again(burst, served, former);
                }
                if (context().is_tracing()) [[unlikely]] {
                    explain(burst, served.without(candidates), rules);
                }
                burst.settle_frames<Isa>(
                    candidates, [&](size_t slot, Bytes frame, const Headers& headers) {
                        burst.needs[slot] &= others();
                        burst.ask(slot, needs_of(burst, slot, frame, headers, rules));
                        return true;
                    });
            });
        });
    }

private:
    /// The needs that a packet keeps. One from the hold queue loses ours, and is classified again.
    static Needs others() noexcept {
        return Needs::all().without(need::endpoint_mss | need::endpoint_out | need::endpoint_in);
    }

    static Needs for_syn(const EndpointState& endpoint) noexcept {
        return need::endpoint_mss.when(endpoint.settings.clamps_mss);
    }

    static bool may_be_first_greeting(Bytes frame, const Headers& headers, u16 peer_port) noexcept {
        return headers.ip_size() == peering::smallest_greeting(headers.family) &&
               headers.is_udp() && view<UdpHeader>(frame, headers.l4).destination_port == peer_port;
    }

    /// Selects the packets that pass the address filter. ICMP and possible greetings always pass:
    /// errors come from any router, and a greeting that no rule covers may reveal a wrong rule.
    template <class Isa>
    Slots sift(Burst& burst, Slots served, const EndpointRules& rules) const noexcept {
        constexpr u32 like_a_greeting =
            Shape::ipv4 | Shape::udp | peering::smallest_greeting(Family::ipv4);
        const u16 peer_port = endpoint_.settings.peer_port;
        const Slots ipv4 = burst.shaped<Isa>(served, Shape::ipv4, Shape::ipv4);
        const Slots others =
            served.without(ipv4) |
            burst.shaped<Isa>(ipv4, Shape::ipv4 | Shape::protocol_mask | Shape::size_mask,
                              like_a_greeting);
        const auto ipv4_filter = rules.ipv4_filter.view();
        const auto ipv6_filter = rules.ipv6_filter.view();
        return ipv4.where<Isa>([&](size_t slot) {
            return ipv4_filter.test_either<Isa>(burst.sources[slot], burst.destinations[slot]) |
                   kernel::Lanes<Isa>{burst.shapes[slot]}.matching(Shape::protocol_mask,
                                                                   Shape::icmp);
        }) | burst.settle_frames<Isa>(others, [=](size_t, Bytes frame, const Headers& headers) {
            const auto has_either = [&](const auto& filter) {
                return filter.test(&frame[headers.source()]) ||
                       filter.test(&frame[headers.destination]);
            };
            return headers.is_ip() && headers.protocol != icmp_protocol(headers.family) &&
                   !may_be_first_greeting(frame, headers, peer_port) &&
                   !(headers.family == Family::ipv4 ? has_either(ipv4_filter)
                                                    : has_either(ipv6_filter));
        });
    }

    [[gnu::noinline]] Slots sift_again(Burst& burst, Slots served,
                                       const EndpointRules& rules) const noexcept {
        return sift<kernel::BaseIsa>(burst, served, rules);
    }

    Needs needs_of(const Burst& burst, size_t slot, Bytes frame, const Headers& headers,
                   const EndpointRules& rules) noexcept {
        const bool from_inside = rules.is_inside(burst.ingress[slot]);
        // A router has yet to choose the egress port.
        const bool to_inside =
            endpoint_.settings.is_router || endpoint_.is_inside(burst.egress[slot]);
        Needs needs;
        if (from_inside && headers.protocol == ip_protocol::udp) {
            needs |= need::endpoint_out;
        }
        if (to_inside &&
            (headers.has_udp_header() || is_udp_fragment(headers) || is_icmp(headers))) {
            needs |= need::endpoint_in | need::verdict.when(burst.needs[slot].has(need::verify));
        }
        if ((from_inside || to_inside) && is_tcp_syn(frame, headers)) {
            needs |= for_syn(endpoint_);
        }
        if (burst.ingress[slot] != no_port_id && can_change(frame, headers)) [[likely]] {
            return needs;
        }
        if (needs.has(need::endpoint_out)) {
            context().note(*burst.packets[slot],
                           "left alone: not unicast IP to another host, or in AH, MPLS, or PPPoE "
                           "under three tags");
        }
        return {};
    }

    /// Whether a packet is IP to one host, in headers that the endpoint can change.
    static bool can_change(Bytes frame, const Headers& headers) noexcept {
        return headers.is_ip() && !headers.authenticated &&
               (headers.shim == 0 ||
                (is_in_pppoe(frame, headers.l3) && headers.l3 <= max_link_header)) &&
               !is_multicast(frame[headers.destination], headers.family) &&
               !is_group(view<EthernetHeader>(frame).destination);
    }

    /// Notes in the trace why the packets that the address filter rejected are left alone.
    [[gnu::noinline]] void explain(Burst& burst, Slots some, const EndpointRules& rules) noexcept {
        some.each([&](size_t slot) {
            const Headers headers = burst.headers(slot);
            const Needs needs = needs_of(burst, slot, burst.frame(slot), headers, rules);
            if (needs.has(need::endpoint_out | need::endpoint_in)) {
                context().note(*burst.packets[slot],
                               needs.has(need::endpoint_out) ? no_outbound_rule : no_inbound_rule);
            }
        });
    }

    EndpointState& endpoint_;
};

}  // namespace

NodePtr endpoint_classify(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointClassify>(context, endpoint);
}

}  // namespace surplus::nodes

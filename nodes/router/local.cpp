// Dispatches the packets for the router itself, by their protocol. On an interface with a twin,
// Linux gets all of them but echo requests and probes.
#include "nodes/router/nodes.hpp"
#include "protocol/ip/mld.hpp"
#include "protocol/ip/neighbor_discovery.hpp"

namespace surplus::nodes {
namespace {

class Local final : public Node {
public:
    Local(Context& worker, const Router& router)
        : Node(worker, {.name = "local",
                        .serves = need::local,
                        .outcomes = router.or_to_linux(
                            {{.keeps = Needs::none(), .asks = need::neighbor_discovery},
                             {.keeps = Needs::none(), .asks = need::echo},
                             {.keeps = Needs::none(), .asks = need::answer_probe},
                             {.keeps = Needs::none(), .asks = need::icmp_error}})}),
          router_(router) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            packet.needs = needs_of(packet);
            return !packet.needs.empty() || context().drop(packet, counter::drop_not_ours);
        });
    }

private:
    /// None for a packet that is dropped in silence.
    Needs needs_of(Packet& packet) const noexcept {
        const Bytes frame = packet.frame();
        const Headers& headers = packet.headers;
        if (is_neighbor_discovery(frame, headers) || is_mld_query(frame, headers)) {
            return need::neighbor_discovery;
        }
        const RouterInterfaces& interfaces = router_.table.interfaces();
        const InterfaceId ingress = routing_of(packet).ingress;
        const Address to = addresses_of(frame, headers).destination_address();
        if (is_group(view<EthernetHeader>(frame).destination) || !interfaces.is_ours(ingress, to)) {
            // Unicast that comes here is for one of Linux's other addresses, or is link-local.
            const bool is_unicast =
                !is_group(view<EthernetHeader>(frame).destination) && !is_multicast(to);
            return need::linux_stack.when(interfaces[ingress].twin_hears(frame, headers) ||
                                          (is_unicast && interfaces[ingress].has_twin()));
        }
        if (headers.protocol == icmp_protocol(headers.family)) {
            return need::echo;
        }
        if (router_.answers_probes && is_probe(packet)) {
            return need::answer_probe;
        }
        if (interfaces.is_for_linux(ingress, to)) {
            return need::linux_stack;
        }
        if (headers.protocol == ip_protocol::udp || headers.protocol == ip_protocol::tcp) {
            return give_up(packet, ForwardingError::no_port);
        }
        if (headers.family == Family::ipv6 && headers.protocol == ip_protocol::no_next_header) {
            return {};
        }
        return give_up(packet, ForwardingError::no_protocol, next_header_offset(frame, headers));
    }

    /// RFC 8200 §4: the field that names the unknown protocol.
    static size_t next_header_offset(Bytes frame, const Headers& headers) noexcept {
        const bool names_fragment = frame[headers.protocol_field] != headers.protocol;
        return (names_fragment ? headers.l4 - sizeof(Ipv6FragmentHeader) : headers.protocol_field) -
               headers.l3;
    }

    static bool is_probe(Packet& packet) noexcept {
        return packet.headers.is_udp() && !Datagram{packet.payload()}.is_plain() &&
               reading_of(packet).options.req;
    }

    const Router& router_;
};

}  // namespace

NodePtr local(Context& context, const Router& router) {
    return std::make_unique<Local>(context, router);
}

}  // namespace surplus::nodes

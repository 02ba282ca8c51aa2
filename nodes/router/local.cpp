// Dispatches the packets for the router itself, by their protocol.
#include "nodes/router/nodes.hpp"
#include "protocol/ip/neighbor_discovery.hpp"

namespace surplus::nodes {
namespace {

class Local final : public Node {
public:
    Local(Context& worker, const Router& router)
        : Node(worker, {.name = "local",
                        .serves = need::local,
                        .outcomes = {{.keeps = Needs::none(), .asks = need::neighbor_discovery},
                                     {.keeps = Needs::none(), .asks = need::echo},
                                     {.keeps = Needs::none(), .asks = need::answer_probe},
                                     {.keeps = Needs::none(), .asks = need::icmp_error}}}),
          router_(router) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            const Headers& headers = packet.headers;
            if (is_neighbor_discovery(packet.frame(), headers)) {
                burst.redirect(packet, need::neighbor_discovery);
            } else if (!is_ours(packet)) {
                return context().drop(packet, counter::drop_not_ours);
            } else if (headers.protocol == icmp_protocol(headers.family)) {
                burst.redirect(packet, need::echo);
            } else if (router_.answers_probes && is_probe(packet)) {
                burst.redirect(packet, need::answer_probe);
            } else {
                burst.require(give_up(packet, Problem::no_port));
            }
            return true;
        });
    }

private:
    /// A link-local address is ours only on its own interface.
    bool is_ours(Packet& packet) const noexcept {
        const Address to = addresses_of(packet.frame(), packet.headers).destination_address();
        const auto owns = [&](const RouterInterface& interface) { return interface.owns(to); };
        const RouterInterfaces& interfaces = router_.table.interfaces;
        return !is_group(view<EthernetHeader>(packet.frame()).destination) &&
               (owns(interfaces[routing_of(packet).ingress]) ||
                (!is_link_local(to) && std::ranges::any_of(interfaces, owns)));
    }

    static bool is_probe(Packet& packet) noexcept {
        return packet.headers.is_udp() && !packet.datagram().is_plain() &&
               packet.reading.options.req;
    }

    const Router& router_;
};

}  // namespace

NodePtr local(Context& context, const Router& router) {
    return std::make_unique<Local>(context, router);
}

}  // namespace surplus::nodes

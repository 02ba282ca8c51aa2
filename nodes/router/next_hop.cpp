// Gives each routed packet its new link header, and decrements its TTL. A packet whose next hop is
// not resolved yet waits with the control core.
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class NextHop final : public Node {
public:
    NextHop(Context& worker, const Router& router)
        : Node(worker, {.name = "next_hop",
                        .serves = need::next_hop,
                        .outcomes = {{}, {.keeps = Needs::inherited(), .asks = need::resolution}}}),
          table_(router.table) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        burst.each([&](Packet& packet) {
            const Routing& routing = routing_of(packet);
            const NeighborTable::Resolution mac =
                table_.resolve(packet.frame(), packet.headers, routing.hop);
            if (mac == 0) [[unlikely]] {
                return burst.redirect(packet,
                                      (packet.needs & Needs::inherited()) | need::resolution);
            }
            const RouterInterface& interface = table_.interfaces()[routing.hop.interface];
            if (routing.kind == Routing::Kind::transit) [[likely]] {
                decrement_ttl(packet.frame(), packet.headers);
            }
            if (packet.headers.l3 != interface.link_header_size()) [[unlikely]] {
                resize_link_header(packet, interface.link_header_size());
            }
            const MutableBytes frame = packet.resize(packet.headers.end);
            std::memcpy(frame.data(), &mac, sizeof mac);
            interface.write_source_and_type(frame, ether_type_of(packet.headers.family));
        });
    }

private:
    static void resize_link_header(Packet& packet, size_t size) noexcept {
        const size_t ip_size = packet.headers.ip_size();
        packet.data_off = static_cast<u16>(packet.data_off + packet.headers.l3 - size);
        packet.headers = walk_ip(packet.resize(size + ip_size), size);
    }

    ForwardingTable& table_;
};

}  // namespace

NodePtr next_hop(Context& context, const Router& router) {
    return std::make_unique<NextHop>(context, router);
}

}  // namespace surplus::nodes

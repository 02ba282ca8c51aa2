// Gives each routed packet its new link header, and counts the hop. A packet whose next hop is not
// resolved yet waits with the control core.
#include "nodes/nodes.hpp"
#include "nodes/router/router.hpp"

namespace surplus::nodes {
namespace {

/// This also bounds the solicitations that a scan of a subnet can cause.
constexpr Rate unresolved_rate = Rate::per_second(2000, 1024);

class NextHop final : public Node {
public:
    NextHop(Context& worker, Router& router)
        : Node(worker, "next_hop", Need::next_hop), router_(router), table_(router.table) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        burst.filter(serves(), [&](Packet& packet) {
            const NeighborId neighbor = packet.hop.gateway != 0
                                            ? packet.hop.gateway
                                            : table_.neighbors.find(destination_of(packet));
            const NeighborTable::Resolution mac = table_.neighbors.use(neighbor);
            if (mac == 0) [[unlikely]] {
                return router_.punt(packet, unresolved_, unresolved_rate);
            }
            const RouterInterface& interface = table_.interfaces[packet.hop.interface];
            if (any_of(packet.needs, Need::forward)) [[likely]] {
                count_hop(packet.frame(), packet.headers);
            }
            if (packet.headers.l3 != interface.link_header_size()) [[unlikely]] {
                resize_link_header(packet, interface.link_header_size());
            }
            const MutableBytes frame = packet.resize(packet.headers.end);
            std::memcpy(frame.data(), &mac, sizeof mac);
            interface.write_source_and_type(frame, ether_type_of(packet.headers.family));
            return true;
        });
    }

private:
    static void resize_link_header(Packet& packet, size_t size) noexcept {
        const size_t ip_size = packet.headers.ip_size();
        packet.data_off = static_cast<u16>(packet.data_off + packet.headers.l3 - size);
        packet.headers = walk_ip(packet.resize(size + ip_size), size);
    }

    Router& router_;
    ForwardingTable& table_;
    TokenBucket unresolved_;
};

}  // namespace

NodePtr next_hop(Context& context, Router& router) {
    return std::make_unique<NextHop>(context, router);
}

}  // namespace surplus::nodes

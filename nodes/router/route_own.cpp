// Finds the next hop for the packets that were made here. The endpoint's pieces are among them, so
// that they take the same one of several equal paths as its probes.
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class RouteOwn final : public Node {
public:
    RouteOwn(Context& worker, const Router& router, std::string_view name, Needs serves,
             Needs for_large)
        : Node(
              worker,
              {.name = name,
               .serves = serves,
               .outcomes = router.or_to_linux(
                   {{.keeps = Needs::inherited()},
                    {.keeps = Needs::inherited(), .asks = need::next_hop, .may_ask = for_large}})}),
          table_(router.table),
          for_large_(for_large) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            const Address destination = next_destination_of(packet.frame(), packet.headers);
            const Target& target = table_.choose(table_.targets_of(table_.fib.look_up(destination)),
                                                 packet.frame(), packet.headers);
            packet.needs &= Needs::inherited();
            if (is_for_linux(packet, target.type)) [[unlikely]] {
                routing_of(packet).kind = Routing::Kind::routed_by_linux;
                packet.egress = no_port_id;
                packet.needs = need::linux_stack;
                return true;
            }
            if (has_next_hop(target.type)) {
                routing_of(packet).hop = target.hop;
                packet.egress = target.hop.port;
                packet.needs |= need::next_hop;
                if (packet.headers.ip_size() > table_.mtu_of(target.hop) ||
                    target.hop.mtu != no_mtu_limit) {
                    packet.needs |= for_large_;
                }
                return true;
            }
            // A packet for a link-local address is a reply, and keeps its link header and port.
            return is_link_scoped(destination) ||
                   context().drop(packet, target.type >= RouteType::blackhole
                                              ? counter::drop_blackhole
                                              : counter::drop_no_route);
        });
    }

private:
    /// Only for a packet from one of the router's addresses. What the endpoint makes in a host's
    /// name must not pass Linux's firewall as Linux's own.
    bool is_for_linux(Packet& packet, RouteType type) const noexcept {
        if (type != RouteType::to_linux && table_.policy().empty()) [[likely]] {
            return false;
        }
        if (routing_of(packet).kind == Routing::Kind::transit) {
            return false;
        }
        const auto query = RouteQuery::of(packet.frame(), packet.headers, local_ingress);
        const Address source = addresses_of(packet.frame(), packet.headers).source_address();
        return !is_link_scoped(source) && !is_link_scoped(query.destination) &&
               table_.is_routed_by_linux(query) && table_.interfaces().is_ours({}, source);
    }

    const ForwardingTable& table_;
    const Needs for_large_;
};

}  // namespace

NodePtr route_own(Context& context, const Router& router) {
    return std::make_unique<RouteOwn>(context, router, "route_own", need::route_own,
                                      need::mtu_check);
}

// An error is made to fit its way back.
NodePtr route_error(Context& context, const Router& router) {
    return std::make_unique<RouteOwn>(context, router, "route_error", need::route_error, Needs{});
}

}  // namespace surplus::nodes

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
            if (target.type == RouteType::to_linux || is_claimed(packet)) [[unlikely]] {
                return hand_to_linux(packet);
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
    bool is_from_router(Packet& packet) const noexcept {
        return routing_of(packet).kind != Routing::Kind::transit &&
               table_.interfaces().is_ours(
                   {}, addresses_of(packet.frame(), packet.headers).source_address());
    }

    /// One in transit was made of packets that the policy has passed. What the endpoint makes in a
    /// host's name has no ingress.
    bool is_claimed(Packet& packet) const noexcept {
        if (table_.policy().is_empty(packet.headers.family) ||
            routing_of(packet).kind == Routing::Kind::transit) [[likely]] {
            return false;
        }
        const auto query =
            RouteQuery::of(packet.frame(), packet.headers,
                           is_from_router(packet) ? local_ingress : ForwardingTable::no_interface);
        return !is_link_scoped(query.destination) && table_.is_claimed(query);
    }

    /// Only the router's own ICMP. Anything else would pass Linux's firewall as Linux's own.
    bool hand_to_linux(Packet& packet) noexcept {
        if (!is_icmp(packet.headers) || !is_from_router(packet)) {
            return context().drop(packet, counter::drop_no_route);
        }
        routing_of(packet).kind = Routing::Kind::routed_by_linux;
        packet.egress = no_port_id;
        packet.needs = need::linux_stack;
        return true;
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

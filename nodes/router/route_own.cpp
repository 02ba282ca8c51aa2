// Finds the next hop for the packets that were made here. The endpoint's pieces are among them, so
// that they take the same one of several equal paths as its probes.
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class RouteOwn final : public Node {
public:
    RouteOwn(Context& worker, const Router& router, std::string_view name, Needs serves)
        : Node(worker, {.name = name,
                        .serves = serves,
                        .outcomes = {{.keeps = Needs::inherited(), .may_ask = need::next_hop}}}),
          table_(router.table) {}

    void process(Burst& burst) noexcept override {
        const Fib& fib = *table_.fib.load(std::memory_order_acquire);
        burst.filter([&](Packet& packet) {
            const Address destination = next_destination_of(packet.frame(), packet.headers);
            const Fib::Value route = fib.look_up(destination);
            packet.needs &= Needs::inherited();
            if (route >= NextHops::first_forwarding) {
                table_.direct(packet, route);
                burst.ask(packet, need::next_hop);
                return true;
            }
            // A packet for a link-local address is a reply, and keeps its link header and port.
            return is_link_local(destination) || context().drop(packet, counter::drop_no_route);
        });
    }

private:
    const ForwardingTable& table_;
};

}  // namespace

NodePtr route_own(Context& context, const Router& router) {
    return std::make_unique<RouteOwn>(context, router, "route_own", need::route_own);
}

NodePtr route_error(Context& context, const Router& router) {
    return std::make_unique<RouteOwn>(context, router, "route_error", need::route_error);
}

}  // namespace surplus::nodes

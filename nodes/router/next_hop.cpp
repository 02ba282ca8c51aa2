// Gives each routed packet that `route` has not finished its new link header, and decrements its
// TTL. A packet whose next hop is not resolved yet waits with the control core.
#include "nodes/router/adjacency.hpp"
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
        burst.each_slot([&](size_t slot) {
            burst.with_frame(slot, [&](MutableBytes frame, const Headers& headers) {
                const Routing& routing = routing_of(burst.fields[slot]);
                Adjacency next;
                if (!next.resolve(table_, frame, headers, routing.hop)) [[unlikely]] {
                    burst.needs[slot] &= Needs::inherited();
                    return burst.ask(slot, need::resolution);
                }
                if (routing.kind == Routing::Kind::transit) [[likely]] {
                    decrement_ttl(frame, headers);
                }
                next.rewrite(burst, slot, frame, headers);
            });
        });
    }

private:
    ForwardingTable& table_;
};

}  // namespace

NodePtr next_hop(Context& context, const Router& router) {
    return std::make_unique<NextHop>(context, router);
}

}  // namespace surplus::nodes

// Deals with the routed packets that exceed their egress MTU: IPv4 is fragmented where DF allows,
// and the rest is too big. Where a route or a twin has a lower MTU than the port, Min-PMTU gets
// that.
#include "nodes/common/output.hpp"
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class Oversize final : public Node {
public:
    Oversize(Context& worker, const Router& router, const TransitPolicy& policy)
        : Node(worker, {.name = "oversize",
                        .serves = need::mtu_check,
                        .outcomes = {{},
                                     {.keeps = Needs::none(), .asks = need::next_hop},
                                     {.keeps = Needs::none(), .asks = need::icmp_error}}}),
          router_(router),
          policy_(policy),
          output_(worker) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) {
            const MutableBytes frame = packet.frame();
            const u16 mtu = router_.table.mtu_of(routing_of(packet).hop);
            if (packet.headers.ip_size() <= mtu) {
                if (packet.needs.has(need::min_pmtu) && policy_.lowers_min_pmtu) {
                    count(counter::min_pmtu_rewritten,
                          lower_min_pmtu(hop_by_hop_header(frame, packet.headers), mtu));
                }
                output_.keep(packet);
                return;
            }
            if (may_fragment(frame, packet.headers)) {
                count(counter::ip_fragmented);
                for (Packet* fragment : output_.replace(packet, frame, packet.headers,
                                                        packet.headers.payload(frame), mtu, {})) {
                    fragment->needs = need::next_hop;
                }
            } else if (routing_of(packet).kind != Routing::Kind::transit) {
                context().drop(packet, counter::drop_over_mtu);  // such as a probe of our own
            } else {
                give_up(packet, ForwardingError::too_big, mtu);
                output_.keep(packet);
            }
        });
    }

private:
    const Router& router_;
    const TransitPolicy& policy_;
    Output output_;
};

}  // namespace

NodePtr oversize(Context& context, const Router& router, const TransitPolicy& policy) {
    return std::make_unique<Oversize>(context, router, policy);
}

}  // namespace surplus::nodes

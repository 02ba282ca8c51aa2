// Hands packets to the control core, under a rate limit that protects it from floods. There,
// `PuntDispatcher` picks the handler by the need that this node serves.
#include "nodes/common/nodes.hpp"

namespace surplus::nodes {
namespace {

NodeSpec resuming_at_handoff(NodeSpec spec) {
    for (Outcome& outcome : spec.outcomes) {
        outcome.resumes_at = "handoff";
    }
    return spec;
}

class Punt final : public Node {
public:
    Punt(Context& worker, HandoffRings& rings, NodeSpec own_spec, PuntLimit limit)
        : Node(worker, resuming_at_handoff(std::move(own_spec))), rings_(rings), limit_(limit) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            if (!bucket_for(packet).take(limit_.rate, context().arrival(packet))) {
                return context().drop(packet, counter::drop_rate_limited);
            }
            Packet* one = &packet;
            rings_.send(context(), rings_.control_core(), {&one, 1});
            return false;
        });
    }

private:
    TokenBucket& bucket_for(Packet& packet) noexcept {
        return limit_.is_for_each_port && packet.ingress != no_port_id
                   ? buckets_[packet.ingress]
                             [is_group(view<EthernetHeader>(packet.frame()).destination)]
                   : buckets_.front().front();
    }

    HandoffRings& rings_;
    PuntLimit limit_;
    IdArray<PortId, std::array<TokenBucket, 2>, max_ports> buckets_{};
};

}  // namespace

NodePtr punt(Context& context, HandoffRings& rings, NodeSpec spec, PuntLimit limit) {
    return std::make_unique<Punt>(context, rings, std::move(spec), limit);
}

}  // namespace surplus::nodes

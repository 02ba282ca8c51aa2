// Receives the packets that other cores have handed to this worker: packets of its flows, packets
// for a port on which the sender has no queue, and packets from the control core.
#include "nodes/common/nodes.hpp"

namespace surplus::nodes {
namespace {

class Handoff final : public Node {
public:
    Handoff(Context& worker, HandoffRings& rings)
        : Node(worker, {.name = "handoff",
                        .outcomes = {{.asks = worker.entry.originated}},
                        .is_source = true}),
          rings_(rings) {}

    void process(Burst& burst) noexcept override {
        for (unsigned from = 0; from <= rings_.workers(); ++from) {
            const Packets room = burst.room(Burst::max_received);
            burst.append(room.first(rings_.receive(from, context().worker, room)));
        }
    }

private:
    HandoffRings& rings_;
};

}  // namespace

NodePtr handoff(Context& context, HandoffRings& rings) {
    return std::make_unique<Handoff>(context, rings);
}

}  // namespace surplus::nodes

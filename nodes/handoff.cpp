// Takes in the packets that other cores have handed to this worker: those of its flows, those that
// are ready for a port to which only it has a queue, and the control core's own.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class Handoff final : public Node {
public:
    Handoff(Context& worker, Exchange& exchange) : Node(worker, "handoff"), exchange_(exchange) {}

    void process(Burst& burst) noexcept override {
        for (unsigned from = 0; from <= exchange_.workers(); ++from) {
            burst.append(Burst::max_received, [&](Packets room) {
                return exchange_.receive(from, context().worker, room);
            });
        }
        for (const Packet* packet : burst.packets()) {
            burst.require(packet->needs);
        }
    }

private:
    Exchange& exchange_;
};

}  // namespace

NodePtr handoff(Context& context, Exchange& exchange) {
    return std::make_unique<Handoff>(context, exchange);
}

}  // namespace surplus::nodes

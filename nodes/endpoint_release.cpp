// Puts the frames whose wait has ended back before `endpoint_out`, ahead of any that came later.
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class EndpointRelease final : public Node {
public:
    EndpointRelease(Context& worker, Endpoint& endpoint)
        : Node(worker, "endpoint_release"), room_(endpoint.room) {}

    void process(Burst& burst) noexcept override {
        room_.review(context().receiving ? context().now : never);
        for (const Packet* packet :
             burst.append(Burst::capacity, [&](Packets room) { return room_.leave(room); })) {
            burst.require(packet->needs);
        }
    }

private:
    WaitingRoom& room_;
};

}  // namespace

NodePtr endpoint_release(Context& context, Endpoint& endpoint) {
    return std::make_unique<EndpointRelease>(context, endpoint);
}

}  // namespace surplus::nodes

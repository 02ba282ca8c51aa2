// Puts the frames whose wait has ended back before the endpoint's nodes, ahead of any that came
// later.
#include "nodes/endpoint/nodes.hpp"

namespace surplus::nodes {
namespace {

class EndpointRelease final : public Node {
public:
    EndpointRelease(Context& worker, EndpointState& endpoint)
        : Node(worker, {.name = "endpoint_release", .outcomes = {}, .is_source = true}),
          queue_(endpoint.queue) {}

    void process(Burst& burst) noexcept override {
        queue_.review(context().receiving ? context().now : never);
        const Packets room = burst.room(Burst::capacity);
        burst.append(room.first(queue_.leave(room)));
    }

private:
    HoldQueue& queue_;
};

}  // namespace

NodePtr endpoint_release(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointRelease>(context, endpoint);
}

}  // namespace surplus::nodes

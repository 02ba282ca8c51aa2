// Applies the control core's updates to peers and paths, and feeds frames whose wait has ended back
// into the graph.
#include "nodes/endpoint/nodes.hpp"

namespace surplus::nodes {
namespace {

class EndpointRelease final : public Node {
public:
    EndpointRelease(Context& worker, EndpointState& endpoint)
        : Node(worker, {.name = "endpoint_release", .outcomes = {}, .is_source = true}),
          endpoint_(endpoint) {}

    // Updates are applied last, so that a datagram which they release leaves in the next walk,
    // behind any probe that the control core has sent before.
    void process(Burst& burst) noexcept override {
        HoldQueue& queue = endpoint_.queue;
        if (queue.next_due() != never) [[unlikely]] {
            const Packets room = burst.room(Burst::capacity);
            burst.append(room.first(queue.leave(room)));
        }
        if (endpoint_.channel.updates.size() != 0) [[unlikely]] {
            take_updates();
        }
        if (queue.full_lanes() != full_lanes_) [[unlikely]] {
            full_lanes_ = queue.full_lanes();
            for (const auto& port : endpoint_.ports) {
                port->hold_back(context().worker, full_lanes_);
            }
        }
        context().wake_at = std::min(context().wake_at, queue.next_due());
    }

    void expire(TimePoint /*now*/, size_t limit) noexcept override {
        endpoint_.paths.expire(limit);
        endpoint_.peers.expire(limit);
        endpoint_.reporter.flush();
    }

private:
    [[gnu::noinline]] void take_updates() noexcept {
        std::array<Update, 256> room{};
        const size_t count = endpoint_.channel.updates.pop(room);
        for (const auto& [index, serial, view] : std::span{room}.first(count)) {
            if (const auto* path = std::get_if<PathView>(&view)) {
                endpoint_.paths.apply(index, serial, *path);
            } else if (const auto* peer = std::get_if<peering::PeerView>(&view)) {
                endpoint_.peers.apply(index, serial, *peer);
            } else {
                endpoint_.peers.close(index, serial);
            }
        }
        endpoint_.queue.review();
        if (count == room.size()) {
            context().wake_at = context().now;
        }
    }

    EndpointState& endpoint_;
    u8 full_lanes_ = 0;
};

}  // namespace

NodePtr endpoint_release(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointRelease>(context, endpoint);
}

}  // namespace surplus::nodes

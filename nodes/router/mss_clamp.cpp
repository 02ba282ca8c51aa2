// Lowers the MSS of each forwarded TCP SYN to what its ingress interface and its route can carry.
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class MssClamp final : public Node {
public:
    MssClamp(Context& worker, const Router& router)
        : Node(worker, {.name = "mss_clamp", .serves = need::mss_clamp}), router_(router) {}

    void process(Burst& burst) noexcept override {
        burst.filter([&](Packet& packet) {
            const Routing& routing = routing_of(packet);
            const size_t mtu =
                std::min(router_.table.mtu_of(routing.ingress, packet.headers.family),
                         router_.table.mtu_of(routing.hop));
            count(counter::mss_clamped, clamp_mss(packet.frame(), packet.headers, mtu));
            return true;
        });
    }

private:
    const Router& router_;
};

}  // namespace

NodePtr mss_clamp(Context& context, const Router& router) {
    return std::make_unique<MssClamp>(context, router);
}

}  // namespace surplus::nodes

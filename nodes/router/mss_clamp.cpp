// Lowers the MSS of each forwarded TCP SYN to what both of its ports can carry.
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class MssClamp final : public Node {
public:
    MssClamp(Context& worker, const Router& router)
        : Node(worker, {.name = "mss_clamp", .serves = need::mss_clamp}), router_(router) {}

    void process(Burst& burst) noexcept override {
        burst.each([&](Packet& packet) {
            const PortId ingress = router_.table.interfaces[routing_of(packet).ingress].port;
            const size_t mtu =
                std::min(router_.ports[ingress]->mtu(), router_.ports[packet.egress]->mtu());
            count(counter::mss_clamped, clamp_mss(packet.frame(), packet.headers, mtu));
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

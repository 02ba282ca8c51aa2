// Lowers the MSS of each forwarded TCP SYN to what both of its ports can carry.
#include "nodes/nodes.hpp"
#include "nodes/router/router.hpp"

namespace surplus::nodes {
namespace {

class MssClamp final : public Node {
public:
    MssClamp(Context& worker, Router& router)
        : Node(worker, "mss_clamp", Need::forward), router_(router) {}

    void process(Burst& burst) noexcept override {
        burst.each(serves(), [&](Packet& packet) {
            if (packet.headers.protocol == ip_protocol::tcp) {
                const PortId ingress = router_.table.interfaces[packet.arrived_on].port;
                const size_t mtu =
                    std::min(router_.ports[ingress]->mtu(), router_.ports[packet.egress]->mtu());
                count(Counter::mss_clamped, clamp_mss(packet.frame(), packet.headers, mtu));
            }
        });
    }

private:
    Router& router_;
};

}  // namespace

NodePtr mss_clamp(Context& context, Router& router) {
    return std::make_unique<MssClamp>(context, router);
}

}  // namespace surplus::nodes

// Deals with the routed packets that exceed their egress MTU: IPv4 is fragmented where DF allows,
// and the rest is too big.
#include "nodes/nodes.hpp"
#include "nodes/output.hpp"
#include "nodes/router/router.hpp"

namespace surplus::nodes {
namespace {

class Oversize final : public Node {
public:
    Oversize(Context& worker, Router& router)
        : Node(worker, "oversize", Need::mtu_check), router_(router), output_(worker) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) {
            if (!any_of(packet.needs, serves()) ||
                packet.headers.ip_size() <= router_.ports[packet.egress]->mtu()) {
                output_.keep(packet);
                return;
            }
            const Bytes frame = packet.frame();
            const size_t mtu = router_.ports[packet.egress]->mtu();
            if (may_fragment(frame, packet.headers)) {
                count(Counter::ip_fragmented);
                for (Packet* fragment : output_.replace(packet, frame, packet.headers,
                                                        packet.headers.payload(frame), mtu, {})) {
                    fragment->needs = Need::forward | Need::next_hop;
                }
            } else {
                packet.fail(Problem::too_big, mtu);
                output_.keep(packet);
            }
        });
    }

private:
    Router& router_;
    Output output_;
};

}  // namespace

NodePtr oversize(Context& context, Router& router) {
    return std::make_unique<Oversize>(context, router);
}

}  // namespace surplus::nodes

// Deals with the routed packets that exceed their egress MTU: IPv4 is fragmented where DF allows,
// and the rest is too big.
#include "nodes/common/output.hpp"
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class Oversize final : public Node {
public:
    Oversize(Context& worker, const Router& router)
        : Node(worker, {.name = "oversize",
                        .serves = need::mtu_check,
                        .outcomes = {{},
                                     {.keeps = Needs::none(), .asks = need::next_hop},
                                     {.keeps = Needs::none(), .asks = need::icmp_error}}}),
          router_(router),
          output_(worker) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) {
            if (packet.headers.ip_size() <= router_.ports[packet.egress]->mtu()) {
                output_.keep(packet);
                return;
            }
            const Bytes frame = packet.frame();
            const size_t mtu = router_.ports[packet.egress]->mtu();
            if (may_fragment(frame, packet.headers)) {
                count(counter::ip_fragmented);
                for (Packet* fragment : output_.replace(packet, frame, packet.headers,
                                                        packet.headers.payload(frame), mtu, {})) {
                    fragment->needs = need::next_hop;
                }
            } else {
                give_up(packet, Problem::too_big, mtu);
                output_.keep(packet);
            }
        });
    }

private:
    const Router& router_;
    Output output_;
};

}  // namespace

NodePtr oversize(Context& context, const Router& router) {
    return std::make_unique<Oversize>(context, router);
}

}  // namespace surplus::nodes

// Lowers Min-PMTU to the MTU of the egress port (RFC 9268 §6.1).
#include "protocol/ip/min_pmtu.hpp"

#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class MinPmtuNode final : public Node {
public:
    MinPmtuNode(Context& worker, const Ports& ports, const TransitPolicy& policy)
        : Node(worker, {.name = "min_pmtu", .serves = need::min_pmtu}),
          ports_(ports),
          policy_(policy) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        if (!policy_.lowers_min_pmtu) {
            return;
        }
        u64 rewritten = 0;
        burst.each([&](Packet& packet) {
            const auto mtu = static_cast<u16>(ports_[packet.egress]->mtu() - packet.headers.shim);
            rewritten += lower_min_pmtu(hop_by_hop_header(packet.frame(), packet.headers), mtu);
        });
        count(counter::min_pmtu_rewritten, rewritten);
    }

private:
    const Ports& ports_;
    const TransitPolicy& policy_;
};

}  // namespace

NodePtr min_pmtu(Context& context, const Ports& ports, const TransitPolicy& policy) {
    return std::make_unique<MinPmtuNode>(context, ports, policy);
}

}  // namespace surplus::nodes

// Lowers Min-PMTU to the MTU of the egress port (RFC 9268 §6.1).
#include "protocol/min_pmtu.hpp"

#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class MinPmtuNode final : public Node {
public:
    MinPmtuNode(Context& worker, const Ports& ports)
        : Node(worker, "min_pmtu", Need::min_pmtu), ports_(ports) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        u64 rewritten = 0;
        burst.each(serves(), [&](Packet& packet) {
            const auto mtu = static_cast<u16>(ports_[packet.egress]->mtu() - packet.headers.shim);
            rewritten += lower_min_pmtu(hop_by_hop_header(packet.frame(), packet.headers), mtu);
        });
        count(Counter::min_pmtu_rewritten, rewritten);
    }

private:
    const Ports& ports_;
};

}  // namespace

NodePtr min_pmtu(Context& context, const Ports& ports) {
    return std::make_unique<MinPmtuNode>(context, ports);
}

}  // namespace surplus::nodes

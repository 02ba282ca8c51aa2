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

    void process(Burst& burst) noexcept override {
        if (!policy_.lowers_min_pmtu) {
            return;
        }
        kernel::specialize([&]<class Isa>(Isa) {
            const auto lower = [&burst, ports = ports_.data()](size_t slot, MutableBytes frame,
                                                               const Headers& headers) {
                const u16 mtu = ports[index_of(burst.egress[slot])]->mtu();
                return lower_min_pmtu(hop_by_hop_header(frame, headers),
                                      static_cast<u16>(mtu - headers.shim));
            };
            burst.each_block<Isa>([&](Slots served) {
                count(counter::min_pmtu_rewritten,
                      served.without(burst.settle_frames<Isa>(served, lower)).count());
            });
        });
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

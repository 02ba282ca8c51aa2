// Counts what the nodes before have found, and drops what `--drop` names.
#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class VerdictNode final : public Node {
public:
    VerdictNode(Context& worker, const TransitPolicy& policy)
        : Node(worker, {.name = "verdict", .serves = need::verdict, .traces_findings = true}),
          policy_(policy) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Findings to_drop = policy_.drop;
        // Neighbours mostly agree, so each run of like findings is counted at once.
        Findings run;
        u64 length = 0;
        burst.filter([&](Packet& packet) {
            const Findings findings = packet.reading.findings;
            if (findings != run) {
                context().counters.add(std::exchange(run, findings), std::exchange(length, 0));
            }
            ++length;
            return !findings.has(to_drop) || context().drop(packet, counter::drop_policy);
        });
        context().counters.add(run, length);
    }

private:
    const TransitPolicy& policy_;
};

}  // namespace

NodePtr verdict(Context& context, const TransitPolicy& policy) {
    return std::make_unique<VerdictNode>(context, policy);
}

}  // namespace surplus::nodes

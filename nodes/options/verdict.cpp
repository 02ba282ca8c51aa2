// Counts what the nodes before have found, and drops what `--drop` names.
#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class VerdictNode final : public Node {
public:
    VerdictNode(Context& worker, const TransitPolicy& policy)
        : Node(worker, {.name = "verdict", .serves = need::verdict, .traces_flags = true}),
          policy_(policy) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Findings to_drop = policy_.drop;
        burst.each_slot([&](size_t slot) {
            Packet& packet = *burst.packets[slot];
            const Findings findings = reading_of(packet).findings;
            tally_.add(findings);
            if (findings.has(to_drop)) [[unlikely]] {
                context().drop(packet, counter::drop_policy);
                burst.remove(slot);
            }
        });
        tally_.flush();
    }

private:
    const TransitPolicy& policy_;
    FindingsTally tally_{context().counters};
};

}  // namespace

NodePtr verdict(Context& context, const TransitPolicy& policy) {
    return std::make_unique<VerdictNode>(context, policy);
}

}  // namespace surplus::nodes

// Counts what the nodes before have found, and drops what `--drop` names.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class VerdictNode final : public Node {
public:
    explicit VerdictNode(Context& worker) : Node(worker, "verdict", Need::verdict) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Findings to_drop = context().policy().drop;
        // Neighbours mostly agree, so each run of like findings is counted at once.
        Findings run;
        u64 length = 0;
        burst.filter(serves(), [&](Packet& packet) {
            const Findings findings = packet.reading.findings;
            if (findings != run) {
                context().counters.add(std::exchange(run, findings), std::exchange(length, 0));
            }
            ++length;
            return !findings.has(to_drop) || context().drop(packet, Counter::drop_policy);
        });
        context().counters.add(run, length);
    }
};

}  // namespace

NodePtr verdict(Context& context) {
    return std::make_unique<VerdictNode>(context);
}

}  // namespace surplus::nodes

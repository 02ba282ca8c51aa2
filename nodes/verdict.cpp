// Counts what the nodes before have found, and drops what `--drop` names.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class VerdictNode final : public Node {
public:
    VerdictNode(Context& worker, Findings to_drop)
        : Node(worker, "verdict", Need::verdict), to_drop_(to_drop) {}

    void process(Burst& burst) noexcept override {
        // Neighbours mostly agree, so each run of like findings is counted at once.
        Findings run;
        u64 length = 0;
        burst.filter(serves(), [&](Packet& packet) {
            const Findings findings = packet.reading.findings;
            if (findings != run) {
                context().counters.add(std::exchange(run, findings), std::exchange(length, 0));
            }
            ++length;
            return !findings.has(to_drop_) || context().drop(packet, Counter::drop_policy);
        });
        context().counters.add(run, length);
    }

private:
    Findings to_drop_;
};

}  // namespace

NodePtr verdict(Context& context, Findings to_drop) {
    return std::make_unique<VerdictNode>(context, to_drop);
}

}  // namespace surplus::nodes

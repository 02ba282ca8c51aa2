// Hands each IP packet to the worker that owns its flow, unless it is there already.
#include "nodes/common/nodes.hpp"
#include "pipeline/steering.hpp"

namespace surplus::nodes {
namespace {

class Steer final : public Node {
public:
    Steer(Context& worker, HandoffRings& rings)
        : Node(worker, {.name = "steer",
                        .serves = need::steer,
                        .outcomes = {{}, {.resumes_at = "handoff"}}}),
          rings_(rings),
          owners_(rings.workers()),
          leaving_(rings.workers()) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const unsigned self = context().worker;
        burst.filter([&](Packet& packet) {
            const unsigned owner =
                packet.headers.is_ip() ? owners_(packet.frame(), packet.headers) : self;
            if (owner != self) {
                Batch& batch = leaving_[owner];
                batch.packets[batch.size++] = &packet;
                if (batch.size == batch.packets.size()) {
                    flush(owner);
                }
            }
            return owner == self;
        });
        for (unsigned owner = 0; owner < leaving_.size(); ++owner) {
            flush(owner);
        }
    }

private:
    struct Batch {
        std::array<Packet*, 64> packets;
        size_t size;
    };

    void flush(unsigned owner) noexcept {
        if (Batch& batch = leaving_[owner]; batch.size != 0) {
            rings_.send(context(), owner, {batch.packets.data(), std::exchange(batch.size, 0)});
        }
    }

    HandoffRings& rings_;
    FlowOwners owners_;
    std::vector<Batch> leaving_;
};

}  // namespace

NodePtr steer(Context& context, HandoffRings& rings) {
    return std::make_unique<Steer>(context, rings);
}

}  // namespace surplus::nodes

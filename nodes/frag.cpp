// Reassembles FRAG pieces on the side, to verify the whole. The pieces go on unchanged, and the one
// that completes the datagram carries its findings.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class FragNode final : public Node {
public:
    FragNode(Context& worker, FragReassembly& pieces)
        : Node(worker, "frag", Need::frag), pieces_(pieces) {}

    void process(Burst& burst) noexcept override {
        burst.each(serves(), [&](Packet& packet) {
            pieces_.add(packet.frame(), packet.headers, packet.reading, context().arrival(packet),
                        FragReassembly::UserData::unwanted);
        });
    }

    void expire(Time now, size_t limit) noexcept override { pieces_.expire(now, limit); }

private:
    FragReassembly& pieces_;
};

}  // namespace

NodePtr frag(Context& context, FragReassembly& pieces) {
    return std::make_unique<FragNode>(context, pieces);
}

}  // namespace surplus::nodes

// Reassembles on the side, to verify the whole: FRAG pieces, and IP fragments of UDP, since only
// the whole shows whether there is a surplus area. One pass takes both in order, because a piece
// may itself be IP-fragmented; only fragments between an endpoint rule's addresses come earlier,
// from `endpoint_in`. The frames go on unchanged, and the one that completes a datagram carries its
// findings.
#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class FragNode final : public Node {
public:
    FragNode(Context& worker, Receiver& receiver)
        : Node(worker, {.name = "frag", .serves = need::frag}), receiver_(receiver) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const u64* hash = prefetcher_.prefetch(burst, receiver_.pieces());
        burst.each([&](Packet& packet) {
            const TimePoint now = context().arrival(packet);
            if (packet.headers.is_udp()) [[likely]] {
                receiver_.pieces().lend(packet.frame(), packet.headers, packet.reading, now,
                                        {.hash = *hash, .wants_user_data = false});
            } else {
                packet.reading = receiver_.receive(packet.frame(), packet.headers, now)->reading;
            }
            ++hash;
        });
        receiver_.pieces().end_loans();
    }

    void expire(TimePoint now, size_t limit) noexcept override { receiver_.expire(now, limit); }

private:
    Receiver& receiver_;
    PiecePrefetcher prefetcher_;
};

}  // namespace

NodePtr frag(Context& context, Receiver& receiver) {
    return std::make_unique<FragNode>(context, receiver);
}

}  // namespace surplus::nodes

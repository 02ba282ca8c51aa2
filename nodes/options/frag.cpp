// Reassembles FRAG pieces and IP fragments of UDP on the side, only to verify the whole datagram
// and its surplus area. One pass takes both kinds in order, because a piece may itself be
// IP-fragmented. Fragments between an endpoint rule's addresses are added earlier, by
// `endpoint_in`. The frames go on unchanged, and the one that completes a datagram carries its
// findings.
#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class FragNode final : public Node {
public:
    FragNode(Context& worker, Receiver& receiver)
        : Node(worker, {.name = "frag", .serves = need::frag}), receiver_(receiver) {}

    void process(Burst& burst) noexcept override {
        if (receiver_.pieces().is_large()) [[unlikely]] {
            prefetch_pieces(burst, receiver_.pieces());
        }
        kernel::specialize([&]<class Isa>(Isa) {
            burst.each_slot<Isa>([&](size_t slot) {
                Packet& packet = *burst.packets[slot];
                const TimePoint now = context().arrival(packet);
                burst.with_frame(slot, [&](Bytes frame, const Headers& headers) {
                    if (headers.is_udp()) [[likely]] {
                        receiver_.pieces().add(
                            frame, headers, reading_of(packet), now,
                            {.loan = Loan::until_end_of_loans, .wants_user_data = false});
                    } else {
                        take_ip_fragment(packet, now);
                    }
                });
            });
        });
        receiver_.pieces().end_loans();
    }

    void expire(TimePoint now, size_t limit) noexcept override { receiver_.expire(now, limit); }

private:
    [[gnu::noinline]] void take_ip_fragment(Packet& packet, TimePoint now) noexcept {
        reading_of(packet) = receiver_.receive(packet.frame(), packet.headers, now)->reading;
    }

    Receiver& receiver_;
};

}  // namespace

NodePtr frag(Context& context, Receiver& receiver) {
    return std::make_unique<FragNode>(context, receiver);
}

}  // namespace surplus::nodes

// Walks each frame's headers, and decides which of the later nodes it needs.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class Classify final : public Node {
public:
    Classify(Context& worker, Need for_all) : Node(worker, "classify"), for_all_(for_all) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Need for_all = for_all_;
        const Need for_hop_by_hop =
            context().policy().lowers_min_pmtu ? for_all | Need::min_pmtu : for_all;
        Need all = Need::nothing;
        for (Packet* packet : burst.packets()) {
            const Bytes frame = packet->frame();
            walk_ethernet(frame, packet->headers, [&](const Headers& headers) {
                const Need needs = (headers.hop_by_hop ? for_hop_by_hop : for_all) |
                                   needs_of(*packet, frame, headers);
                packet->needs = needs;
                all |= needs;
            });
        }
        burst.require(all);
    }

private:
    Need needs_of(Packet& packet, Bytes frame, const Headers& headers) noexcept {
        if (headers.is_udp()) [[likely]] {
            return Datagram{headers.payload(frame)}.is_plain() ? Need::nothing
                                                               : Need::verification | Need::verdict;
        }
        if (is_udp_fragment(headers)) {
            return Need::frag | Need::verdict;
        }
        if (!headers.is_ip()) {
            count(headers.form == Form::not_ip ? Counter::not_ip : Counter::unparsed);
        }
        if (is_broken_udp(headers)) {
            packet.reading = {Finding::ip_malformed};
            return Need::verdict;
        }
        return Need::nothing;
    }

    Need for_all_;
};

}  // namespace

NodePtr classify(Context& context, Need for_all) {
    return std::make_unique<Classify>(context, for_all);
}

}  // namespace surplus::nodes

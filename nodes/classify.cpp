// Walks each frame's headers, and decides which of the later nodes it needs.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class Classify final : public Node {
public:
    Classify(Context& worker, bool stamp_min_pmtu, Need for_all)
        : Node(worker, "classify"),
          for_all_(for_all),
          for_hop_by_hop_(stamp_min_pmtu ? for_all | Need::min_pmtu : for_all) {}

    void process(Burst& burst) noexcept override {
        Need all = Need::nothing;
        for (Packet* packet : burst.packets()) {
            const Bytes frame = packet->frame();
            const Headers& headers = packet->headers = walk_ethernet(frame);
            all |= packet->needs = needs_of(*packet, frame, headers);
        }
        burst.require(all);
    }

private:
    Need needs_of(Packet& packet, Bytes frame, const Headers& headers) noexcept {
        const Need needs = headers.hop_by_hop ? for_hop_by_hop_ : for_all_;
        if (headers.is_udp()) [[likely]] {
            return Datagram{headers.payload(frame)}.is_plain()
                       ? needs
                       : needs | Need::verification | Need::verdict;
        }
        if (is_udp_fragment(headers)) {
            return needs | Need::frag | Need::verdict;
        }
        if (!headers.is_ip()) {
            count(headers.form == Form::not_ip ? Counter::not_ip : Counter::unparsed);
        }
        if (is_broken_udp(headers)) {
            packet.reading = {Finding::ip_malformed};
            return needs | Need::verdict;
        }
        return needs;
    }

    Need for_all_;
    Need for_hop_by_hop_;
};

}  // namespace

NodePtr classify(Context& context, bool stamp_min_pmtu, Need for_all) {
    return std::make_unique<Classify>(context, stamp_min_pmtu, for_all);
}

}  // namespace surplus::nodes

// Walks each frame's headers, and decides which of the later nodes it needs.
#include "nodes/common/nodes.hpp"
#include "nodes/options/options.hpp"

namespace surplus::nodes {
namespace {

class Classify final : public Node {
public:
    explicit Classify(Context& worker)
        : Node(worker, {.name = "classify", .outcomes = outcomes_with(worker.entry.received)}) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Needs for_all = context().entry.received;
        const Needs for_hop_by_hop = for_all | need::min_pmtu;
        Needs all = Needs{};
        for (Packet* packet : burst.packets()) {
            const Bytes frame = packet->frame();
            walk_ethernet(frame, packet->headers, [&](const Headers& headers) {
                const Needs needs = (headers.hop_by_hop ? for_hop_by_hop : for_all) |
                                    needs_of(*packet, frame, headers);
                packet->needs = needs;
                all |= needs;
            });
        }
        burst.require(all);
    }

private:
    static std::vector<Outcome> outcomes_with(Needs for_all) {
        return {{.asks = for_all, .may_ask = need::min_pmtu},
                {.asks = for_all | need::verify | need::verdict, .may_ask = need::min_pmtu},
                {.asks = for_all | need::verdict, .may_ask = need::frag | need::min_pmtu}};
    }

    Needs needs_of(Packet& packet, Bytes frame, const Headers& headers) noexcept {
        if (headers.is_udp()) [[likely]] {
            return Datagram{headers.payload(frame)}.is_plain() ? Needs{}
                                                               : need::verify | need::verdict;
        }
        if (is_udp_fragment(headers)) {
            return need::frag | need::verdict;
        }
        if (!headers.is_ip()) {
            count(headers.form == Form::not_ip ? counter::not_ip : counter::unparsed);
        }
        if (is_broken_udp(headers)) {
            packet.reading = {Finding::ip_malformed};
            return need::verdict;
        }
        return Needs{};
    }
};

}  // namespace

NodePtr classify(Context& context) {
    return std::make_unique<Classify>(context);
}

}  // namespace surplus::nodes

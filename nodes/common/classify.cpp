// Walks each frame's headers, and decides which of the later nodes it needs.
#include "nodes/common/nodes.hpp"
#include "nodes/options/options.hpp"

namespace surplus::nodes {
namespace {

class Classify final : public Node {
public:
    Classify(Context& worker, Needs for_all)
        : Node(worker,
               {.name = "classify", .serves = need::classify, .outcomes = outcomes_with(for_all)}),
          for_all_(for_all) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const Needs for_all = for_all_;
        const Needs for_hop_by_hop = for_all | need::min_pmtu;
        Needs all;
        burst.each([&](Packet& packet) {
            const Bytes frame = packet.frame();
            walk_ethernet(frame, packet.headers, [&](const Headers& headers) {
                const Needs needs = (headers.hop_by_hop ? for_hop_by_hop : for_all) |
                                    needs_of(packet, frame, headers);
                packet.needs = needs;
                all |= needs;
            });
        });
        burst.require(all);
    }

private:
    static std::vector<Outcome> outcomes_with(Needs for_all) {
        return {{.keeps = Needs::none(), .asks = for_all, .may_ask = need::min_pmtu},
                {.keeps = Needs::none(),
                 .asks = for_all | need::verify | need::verdict,
                 .may_ask = need::min_pmtu},
                {.keeps = Needs::none(),
                 .asks = for_all | need::verdict,
                 .may_ask = need::frag | need::min_pmtu}};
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

    Needs for_all_;
};

}  // namespace

NodePtr classify(Context& context, unsigned workers) {
    return std::make_unique<Classify>(
        context, context.entry.received | (workers > 1 ? Needs{need::steer} : Needs{}));
}

}  // namespace surplus::nodes

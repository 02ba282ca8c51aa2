// Finds each frame's headers, and decides which of the later nodes it needs.
#include "nodes/common/nodes.hpp"
#include "nodes/options/options.hpp"

namespace surplus::nodes {
namespace {

class Classify final : public Node {
public:
    explicit Classify(Context& worker)
        : Node(worker, {.name = "classify", .outcomes = outcomes_with(worker.entry.received)}) {}

    void process(Burst& burst) noexcept override {
        kernel::specialize([&]<class Isa>(Isa) { classify<Isa>(burst); });
        burst.count_served(burst.size());
    }

private:
    static std::vector<Outcome> outcomes_with(Needs for_all) {
        return {{.asks = for_all, .may_ask = need::verify | need::min_pmtu},
                {.asks = for_all | need::verdict, .may_ask = need::frag | need::min_pmtu}};
    }

    template <class Isa>
    void classify(Burst& burst) noexcept {
        using Words = typename Isa::Words;
        const size_t size = burst.size();
        const Needs for_all = context().entry.received;
        const u32 verify = need::verify.bits();
        const u32 min_pmtu = need::min_pmtu.bits();
        // Pad the last vector with copies of the last frame.
        std::fill_n(&burst.frames[size], Isa::lanes, burst.frames[size - 1]);
        std::fill_n(&burst.sizes[size], Isa::lanes, burst.sizes[size - 1]);
        Words all{};
        for (size_t first = 0; first < size; first += Isa::lanes) {
            const ShapeFinder<Isa> finder{&burst.frames[first], &burst.sizes[first]};
            const Words& shapes = finder.shapes();
            const Words needs = for_all.bits() | (~Words((shapes & Shape::surplus) == 0) & verify) |
                                (~Words((shapes & Shape::hop_by_hop) == 0) & min_pmtu);
            const auto store = [&](auto& column, const Words& words) {
                std::memcpy(static_cast<void*>(&column[first]), &words, sizeof words);
            };
            store(burst.shapes, shapes);
            store(burst.sources, finder.sources());
            store(burst.destinations, finder.destinations());
            store(burst.needs, needs);
            all |= shapes;
            for (u32 others = finder.others(); others != 0; others &= others - 1) [[unlikely]] {
                if (const size_t slot = first + std::countr_zero(others); slot < size) {
                    walk(burst, slot);
                }
            }
        }
        const auto any = [&](u32 flag) { return Isa::lane_bits(Words((all & flag) != 0)) != 0; };
        burst.require(for_all | need::verify.when(any(Shape::surplus)) |
                      need::min_pmtu.when(any(Shape::hop_by_hop)));
    }

    /// Parses a frame that the vector code does not recognise.
    [[gnu::noinline]] void walk(Burst& burst, size_t slot) noexcept {
        Packet& packet = *burst.packets[slot];
        const Bytes frame = burst.frame(slot);
        const Headers& headers = *new (&packet.headers) Headers{walk_ethernet(frame)};
        if (headers.hop_by_hop) {
            burst.ask(slot, need::min_pmtu);
        }
        if (headers.is_udp() && !Datagram{headers.payload(frame)}.is_plain()) {
            burst.ask(slot, need::verify);
        } else if (is_udp_fragment(headers)) {
            burst.ask(slot, need::frag | need::verdict);
        } else if (!headers.is_ip()) {
            count(headers.form == Form::not_ip ? counter::not_ip : counter::unparsed);
            if (is_broken_udp(headers)) {
                reading_of(packet).reset(Finding::ip_malformed);
                burst.ask(slot, need::verdict);
            }
        }
    }
};

}  // namespace

NodePtr classify(Context& context) {
    return std::make_unique<Classify>(context);
}

}  // namespace surplus::nodes

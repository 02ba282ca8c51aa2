// Verifies each datagram that has a surplus area: its checksums, its OCS, its options and its APC.
//
// Most are valid, and are counted here. The parsed `Reading` is stored in the packet only if it has
// something to report, or if an earlier node has set `need::verdict` so that a later one can read
// it.
#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class Verify final : public Node {
public:
    Verify(Context& worker, ZeroChecksumPorts zero_checksum_ports)
        : Node(worker, {.name = "verify",
                        .serves = need::verify,
                        .outcomes = {{}, {.asks = need::verdict, .may_ask = need::frag}}}),
          zero_checksum_ports_(zero_checksum_ports) {}

    void process(Burst& burst) noexcept override {
        if (context().is_tracing()) [[unlikely]] {
            burst.each_slot([&](size_t slot) { burst.ask(slot, need::verdict); });
        }
        kernel::specialize([&]<class Isa>(Isa) {
            burst.each_block<Isa>([&](Slots served) { verify_all<Isa>(burst, served); });
        });
        tally_.flush();
    }

private:
    template <class Isa>
    void verify_all(Burst& burst, Slots served) noexcept {
        const Slots unwatched = burst.lacking<Isa>(served, need::verdict);
        const Slots sound = unwatched.without(
            burst.settle_frames<Isa>(unwatched, [](size_t, Bytes frame, const Headers& headers) {
                return has_sound_lone_apc<Isa>(frame, headers);
            }));
        count(counter_of(Finding::ocs_ok), sound.count());
        count(counter_of(Finding::apc_ok), sound.count());
        burst.settle_frames<Isa>(served.without(sound),
                                 [this, &burst](size_t slot, Bytes frame, const Headers& headers) {
                                     read<Isa>(burst, slot, frame, headers);
                                     return true;
                                 });
    }

    template <class Isa>
    void read(Burst& burst, size_t slot, Bytes frame, const Headers& headers) noexcept {
        Reading& kept = reading_of(*burst.packets[slot]);
        // A datagram with no user data may be a FRAG piece, whose reading `frag` needs.
        const bool keeps = burst.needs[slot].has(need::verdict) ||
                           Datagram{headers.payload(frame)}.length() == sizeof(UdpHeader);
        Reading& reading = keeps ? kept : latest_;
        surplus::verify<Isa>(frame, headers, zero_checksum_ports_, reading);
        if (!keeps) {
            Findings faults = reading.findings;
            faults.remove(Finding::ocs_ok | Finding::apc_ok);
            if (faults.empty()) [[likely]] {
                return tally_.add(reading.findings);
            }
            kept = reading;
        }
        burst.ask(slot, need::verdict | need::frag.when(kept.findings.has(Finding::frag)));
    }

    ZeroChecksumPorts zero_checksum_ports_;
    Reading latest_;
    FindingsTally tally_{context().counters};
};

}  // namespace

NodePtr verify(Context& context, ZeroChecksumPorts zero_checksum_ports) {
    return std::make_unique<Verify>(context, zero_checksum_ports);
}

}  // namespace surplus::nodes

// Verifies the OCS of each surplus area, and reads the options that it protects.
#include "nodes/digest_batch.hpp"
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class Ocs final : public Node {
public:
    Ocs(Context& worker, ZeroChecksumPorts zero_checksum_ports)
        : Node(worker, "ocs", Need::verification), zero_checksum_ports_(zero_checksum_ports) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        in_batches(burst.packets(), [&](Packets packets) {
            size_t count = 0;
            for (Packet* packet : packets) {
                if (any_of(packet->needs, Need::verification)) {
                    const Findings faults =
                        check_headers(packet->frame(), packet->headers, zero_checksum_ports_);
                    if (faults.empty()) [[likely]] {
                        areas_.set(count++, *packet, packet->datagram().checksummed_area());
                    }
                    packet->reading.reset(faults);
                }
            }
            areas_.run(kernels().sum_burst, count, [](Packet& packet, const Digest& area) {
                read_surplus(packet.datagram(), area.sum, packet.reading);
            });
        });
    }

private:
    ZeroChecksumPorts zero_checksum_ports_;
    DigestBatch areas_;
};

}  // namespace

NodePtr ocs(Context& context, ZeroChecksumPorts zero_checksum_ports) {
    return std::make_unique<Ocs>(context, zero_checksum_ports);
}

}  // namespace surplus::nodes

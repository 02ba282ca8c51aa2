// Verifies the OCS of each surplus area, and reads the options that it protects.
#include "nodes/common/digest_batch.hpp"
#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class Ocs final : public Node {
public:
    Ocs(Context& worker, ZeroChecksumPorts zero_checksum_ports)
        : Node(worker, {.name = "ocs", .serves = need::verify}),
          zero_checksum_ports_(zero_checksum_ports) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        DigestBatch areas{room_, kernels().sum_burst, [](Packet& packet, const Digest& area) {
                              read_surplus(packet.datagram(), area.sum, packet.reading);
                          }};
        burst.each([&](Packet& packet) {
            const Findings faults =
                check_headers(packet.frame(), packet.headers, zero_checksum_ports_);
            if (faults.empty()) [[likely]] {
                areas.add(packet, packet.datagram().checksummed_area());
            }
            packet.reading.reset(faults);
        });
        areas.flush();
    }

private:
    ZeroChecksumPorts zero_checksum_ports_;
    DigestRoom room_;
};

}  // namespace

NodePtr ocs(Context& context, ZeroChecksumPorts zero_checksum_ports) {
    return std::make_unique<Ocs>(context, zero_checksum_ports);
}

}  // namespace surplus::nodes

// Verifies the OCS of each surplus area, and reads the options that it protects.
#include "nodes/digest_batch.hpp"
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

void read_summed(Packet& packet, const Digest& area) noexcept {
    read_surplus(packet.datagram(), area.sum, packet.reading);
}

class Ocs final : public Node {
public:
    Ocs(Context& worker, ZeroChecksumPorts zero_checksum_ports)
        : Node(worker, "ocs", Need::verification), zero_checksum_ports_(zero_checksum_ports) {}

    void process(Burst& burst) noexcept override {
        burst.each(serves(), [&](Packet& packet) {
            packet.reading = {check_headers(packet.frame(), packet.headers, zero_checksum_ports_)};
            if (!packet.reading.dropped()) [[likely]] {
                areas_.add(packet, packet.datagram().checksummed_area());
            }
        });
        areas_.flush();
    }

private:
    ZeroChecksumPorts zero_checksum_ports_;
    DigestBatch<&Kernels::sum_burst, read_summed> areas_;
};

}  // namespace

NodePtr ocs(Context& context, ZeroChecksumPorts zero_checksum_ports) {
    return std::make_unique<Ocs>(context, zero_checksum_ports);
}

}  // namespace surplus::nodes

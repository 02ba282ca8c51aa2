// Verifies the user data: the UDP checksum and, where there is one, the APC, in one pass. It runs
// after `ocs` because only the options say whether a CRC is needed.
#include "nodes/digest_batch.hpp"
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

void check_digested(Packet& packet, const Digest& user_data) noexcept {
    check_user_data(packet.frame(), packet.headers, user_data, packet.reading);
}

class ApcNode final : public Node {
public:
    explicit ApcNode(Context& worker) : Node(worker, "apc", Need::verification) {}

    void process(Burst& burst) noexcept override {
        burst.each(serves(), [&](Packet& packet) {
            const Reading& reading = packet.reading;
            if (reading.options.apc) {
                with_apc_.add(packet, packet.datagram().user_data());
            } else if (!reading.findings.has(header_faults)) {
                without_apc_.add(packet, packet.datagram().user_data());
                if (reading.findings.has(Finding::frag)) {
                    burst.require(packet, Need::frag);
                }
            }
        });
        with_apc_.flush();
        without_apc_.flush();
    }

private:
    DigestBatch<&Kernels::sum_crc_burst, check_digested> with_apc_;
    DigestBatch<&Kernels::sum_burst, check_digested> without_apc_;
};

}  // namespace

NodePtr apc(Context& context) {
    return std::make_unique<ApcNode>(context);
}

}  // namespace surplus::nodes

// Verifies the user data: the UDP checksum and, where there is one, the APC, in one pass. It runs
// after `ocs` because only the options say whether a CRC is needed.
#include "nodes/digest_batch.hpp"
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class ApcNode final : public Node {
public:
    explicit ApcNode(Context& worker) : Node(worker, "apc", Need::verification) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        bool any_piece = false;
        in_batches(burst.packets(), [&](Packets packets) {
            size_t with = 0;
            size_t without = 0;
            for (Packet* packet : packets) {
                const Reading& reading = packet->reading;
                if (!any_of(packet->needs, Need::verification)) {
                    continue;
                }
                if (reading.options.apc) {
                    with_apc_.set(with++, *packet, packet->datagram().user_data());
                } else if (reading.findings.has(Finding::frag)) {
                    // A piece has no user data.
                    check_user_data(packet->frame(), packet->headers, {}, packet->reading);
                    packet->needs |= Need::frag;
                    any_piece = true;
                } else if (!reading.findings.has(header_faults)) {
                    without_apc_.set(without++, *packet, packet->datagram().user_data());
                }
            }
            const auto check = [](Packet& packet, const Digest& user_data) {
                check_user_data(packet.frame(), packet.headers, user_data, packet.reading);
            };
            with_apc_.run(kernels().sum_crc_burst, with, check);
            without_apc_.run(kernels().sum_burst, without, check);
        });
        burst.require(any_piece ? Need::frag : Need::nothing);
    }

private:
    DigestBatch with_apc_;
    DigestBatch without_apc_;
};

}  // namespace

NodePtr apc(Context& context) {
    return std::make_unique<ApcNode>(context);
}

}  // namespace surplus::nodes

// Verifies the user data: the UDP checksum and, where there is one, the APC, in one pass. It runs
// after `ocs` because only the options say whether a CRC is needed.
#include "nodes/common/digest_batch.hpp"
#include "nodes/options/nodes.hpp"

namespace surplus::nodes {
namespace {

class ApcNode final : public Node {
public:
    explicit ApcNode(Context& worker)
        : Node(worker,
               {.name = "apc", .serves = need::verify, .outcomes = {{.may_ask = need::frag}}}) {}

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const auto check = [](Packet& packet, const Digest& user_data) {
            check_user_data(packet.frame(), packet.headers, user_data, packet.reading);
        };
        DigestBatch with_apc{rooms_[0], kernels().sum_crc_burst, check};
        DigestBatch without_apc{rooms_[1], kernels().sum_burst, check};
        burst.each([&](Packet& packet) {
            const Reading& reading = packet.reading;
            if (reading.options.apc) {
                with_apc.add(packet, packet.datagram().user_data());
            } else if (reading.findings.has(Finding::frag)) {
                check(packet, {});  // a piece has no user data
                burst.ask(packet, need::frag);
            } else if (!reading.findings.has(header_faults)) {
                without_apc.add(packet, packet.datagram().user_data());
            }
        });
        with_apc.flush();
        without_apc.flush();
    }

private:
    std::array<DigestRoom, 2> rooms_;
};

}  // namespace

NodePtr apc(Context& context) {
    return std::make_unique<ApcNode>(context);
}

}  // namespace surplus::nodes

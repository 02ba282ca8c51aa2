// Reassembles IP fragments of UDP on the side, since only the whole shows whether there is a
// surplus area. The fragments go on unchanged, and the one that completes the packet carries its
// findings.
#include "protocol/ip_reassembly.hpp"

#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class IpReassemblyNode final : public Node {
public:
    IpReassemblyNode(Context& worker, const ReassemblyLimits& limits,
                     ZeroChecksumPorts zero_checksum_ports, FragReassembly& pieces)
        : Node(worker, "ip_reassembly", Need::ip_reassembly),
          zero_checksum_ports_(zero_checksum_ports),
          fragments_(limits, [this](Loss, auto&) { count(Counter::ip_reassembly_failed); }),
          pieces_(pieces) {}

    void process(Burst& burst) noexcept override {
        burst.each(serves(), [&](Packet& packet) {
            const Time now = context().arrival(packet);
            const auto joined = fragments_.add(packet.frame(), packet.headers, now);
            packet.reading = {};
            if (joined.headers.is_udp() &&
                !Datagram{joined.headers.payload(joined.frame)}.is_plain()) {
                packet.reading = verify(joined.frame, joined.headers, zero_checksum_ports_);
                pieces_.add(joined.frame, joined.headers, packet.reading, now,
                            FragReassembly::UserData::unwanted);
            }
            packet.reading.findings |= joined.findings;
        });
    }

    void expire(Time now, size_t limit) noexcept override { fragments_.expire(now, limit); }

private:
    ZeroChecksumPorts zero_checksum_ports_;
    IpReassembly<> fragments_;
    FragReassembly& pieces_;
};

}  // namespace

NodePtr ip_reassembly(Context& context, const ReassemblyLimits& limits,
                      ZeroChecksumPorts zero_checksum_ports, FragReassembly& pieces) {
    return std::make_unique<IpReassemblyNode>(context, limits, zero_checksum_ports, pieces);
}

}  // namespace surplus::nodes

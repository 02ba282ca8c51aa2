// Polls the ports. Unless a later node says otherwise, a frame leaves by the other port of its
// pair.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class Rx final : public Node {
public:
    Rx(Context& worker, const Ports& ports, size_t burst_size)
        : Node(worker, "rx"), ports_(ports), burst_size_(burst_size) {}

    void process(Burst& burst) noexcept override {
        for (PortId port = 0; port < ports_.size(); ++port) {
            const Packets received = burst.append(burst_size_, [&](Packets room) {
                return ports_[port]->receive(0, room, context());
            });
            if (!received.empty()) {
                admit(received, port);
            }
        }
    }

private:
    void admit(Packets packets, PortId port) noexcept {
        u64 bytes = 0;
        for (Packet* packet : packets) {
            rte_prefetch0(packet->frame().data());
            packet->ingress = port;
            packet->egress = port ^ 1;
            bytes += packet->pkt_len;
        }
        count(Counter::rx_packets, packets.size());
        context().received[port].packets += packets.size();
        context().received[port].bytes += bytes;
    }

    const Ports& ports_;
    size_t burst_size_;
};

}  // namespace

NodePtr rx(Context& context, const Ports& ports, size_t burst_size) {
    return std::make_unique<Rx>(context, ports, burst_size);
}

}  // namespace surplus::nodes

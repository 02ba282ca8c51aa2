// Hands each packet to its egress port, in order, unless it exceeds the port's MTU.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class Tx final : public Node {
public:
    Tx(Context& worker, const Ports& ports) : Node(worker, "tx"), ports_(ports) {}

    void process(Burst& burst) noexcept override {
        while (burst.size() != 0) {
            const PortId port = burst.packets().front()->egress;
            const size_t mtu = ports_[port]->mtu();
            size_t count = 0;
            u64 bytes = 0;
            burst.filter([&](Packet& packet) {
                if (packet.egress != port) [[unlikely]] {
                    return true;
                }
                if (!fits(packet, mtu)) [[unlikely]] {
                    return context().drop(packet, Counter::drop_over_mtu);
                }
                outgoing_[count++] = &packet;
                bytes += packet.pkt_len;
                return false;
            });
            send(port, {outgoing_.data(), count}, bytes);
        }
    }

private:
    /// Tags, padding and trailers do not count against the MTU.
    static bool fits(Packet& packet, size_t mtu) noexcept {
        if (packet.pkt_len <= mtu + sizeof(EthernetHeader)) [[likely]] {
            return true;
        }
        const Headers headers = walk_ethernet(packet.frame());
        return (headers.is_ip() ? headers.ip_size() : packet.pkt_len - headers.l3) <= mtu;
    }

    void send(PortId port, Packets packets, u64 bytes) noexcept {
        const size_t sent = ports_[port]->send(0, packets, context());
        for (Packet* packet : packets.subspan(sent)) {
            bytes -= packet->pkt_len;
            context().drop(*packet, Counter::drop_tx_full);
        }
        count(Counter::tx_packets, sent);
        context().sent[port].packets += sent;
        context().sent[port].bytes += bytes;
    }

    const Ports& ports_;
    std::array<Packet*, 2 * Burst::capacity> outgoing_{};
};

}  // namespace

NodePtr tx(Context& context, const Ports& ports) {
    return std::make_unique<Tx>(context, ports);
}

}  // namespace surplus::nodes

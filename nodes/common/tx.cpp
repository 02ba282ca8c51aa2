// Hands each packet to its egress port, in order, unless it exceeds the port's MTU.
#include "nodes/common/nodes.hpp"
#include "nodes/common/transmitter.hpp"

namespace surplus::nodes {
namespace {

class Tx final : public Node {
public:
    Tx(Context& worker, const Ports& ports, HandoffRings& rings)
        : Node(worker, {.name = "tx", .outcomes = outcomes_with(rings.workers())}),
          ports_(ports),
          rings_(rings),
          transmitter_(worker, ports) {}

    void process(Burst& burst) noexcept override {
        while (burst.size() != 0) {
            const PortId port = burst.packets().front()->egress;
            // The usual burst is for one port and fits it, and goes as it is.
            const size_t longest = ports_[port]->mtu() + sizeof(EthernetHeader);
            const Packets all = burst.packets();
            size_t count = 0;
            u64 bytes = 0;
            for (;
                 count < all.size() && all[count]->egress == port && all[count]->pkt_len <= longest;
                 ++count) {
                bytes += all[count]->pkt_len;
            }
            if (count == all.size()) [[likely]] {
                send(port, all, bytes);
                burst.assign({});
            } else {
                send_those_for(port, burst);
            }
        }
    }

private:
    /// A worker that has no queue of the port hands the packet to one that has.
    static std::vector<Outcome> outcomes_with(unsigned workers) {
        return std::vector<Outcome>(workers > 1 ? 1 : 0,
                                    {.keeps = Needs::none(), .resumes_at = "handoff"});
    }

    void send_those_for(PortId port, Burst& burst) noexcept {
        const size_t mtu = ports_[port]->mtu();
        size_t count = 0;
        u64 bytes = 0;
        burst.filter_all([&](Packet& packet) {
            if (packet.egress != port) {
                return true;
            }
            if (!fits(packet, mtu)) [[unlikely]] {
                return context().drop(packet, counter::drop_over_mtu);
            }
            outgoing_[count++] = &packet;
            bytes += packet.pkt_len;
            return false;
        });
        send(port, {outgoing_.data(), count}, bytes);
    }

    /// Tags, padding and trailers do not count against the MTU. PPPoE and MPLS headers do.
    static bool fits(Packet& packet, size_t mtu) noexcept {
        if (packet.pkt_len <= mtu + sizeof(EthernetHeader)) [[likely]] {
            return true;
        }
        const Headers headers = walk_ethernet(packet.frame());
        return (headers.is_ip() ? headers.ip_size() : packet.pkt_len - headers.l3) + headers.shim <=
               mtu;
    }

    void send(PortId id, Packets packets, u64 bytes) noexcept {
        if (!transmitter_.has_queue_of(id)) {
            for (Packet* packet : packets) {
                packet->needs = Needs{};
                packet->ingress = no_port_id;
            }
            rings_.send(context(), context().worker % ports_[id]->queues().tx, packets);
            return;
        }
        context().trace([&](Tracer& tracer) { tracer.sending(id, packets); });
        transmitter_.send(id, packets, bytes);
    }

    const Ports& ports_;
    HandoffRings& rings_;
    Transmitter transmitter_;
    std::array<Packet*, Burst::stream_size> outgoing_{};
};

}  // namespace

NodePtr tx(Context& context, const Ports& ports, HandoffRings& rings) {
    return std::make_unique<Tx>(context, ports, rings);
}

}  // namespace surplus::nodes

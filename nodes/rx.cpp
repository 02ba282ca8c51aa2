// Polls the ports. Unless a later node says otherwise, a frame leaves by the other port of its
// pair.
#include "nodes/nodes.hpp"

namespace surplus::nodes {
namespace {

class Rx final : public Node {
public:
    Rx(Context& worker, const Ports& ports, const Exchange& exchange, size_t burst_size)
        : Node(worker, "rx"), exchange_(exchange), burst_size_(burst_size) {
        for (size_t id = 0; id < ports.size(); ++id) {
            for (const u16 queue :
                 ports[id]->receive_queues_of(worker.worker, exchange.workers())) {
                queues_.push_back({*ports[id], static_cast<PortId>(id), queue,
                                   ports[id]->can_wait(), burst_size});
            }
        }
    }

    void process(Burst& burst) noexcept override {
        for (Queue& queue : queues_) {
            if (!context().receiving || (queue.can_wait && exchange_.congested())) [[unlikely]] {
                continue;
            }
            const Packets received = burst.append(queue.limit, [&](Packets room) {
                return queue.port.receive(queue.number, room, context());
            });
            if (!received.empty()) {
                queue.limit = limit_for(admit(received, queue.port_id) / received.size());
            }
        }
    }

private:
    struct Queue {
        Port& port;
        PortId port_id;
        u16 number;
        bool can_wait;
        size_t limit;
    };

    /// Each node passes over the whole burst, so large frames come in smaller ones, which stay in
    /// the first-level cache. Vector drivers take multiples of eight.
    size_t limit_for(size_t frame_size) const noexcept {
        constexpr size_t cached_bytes = 24 << 10;
        return std::min(burst_size_, std::max<size_t>(cached_bytes / (frame_size + 1) / 8, 2) * 8);
    }

    /// Returns their bytes.
    u64 admit(Packets packets, PortId port) noexcept {
        u64 bytes = 0;
        for (Packet* packet : packets) {
            packet->ingress = port;
            packet->egress = port ^ 1;
            bytes += packet->pkt_len;
        }
        context().trace([&](Tracer& tracer) { tracer.received(port, packets); });
        count(Counter::rx_packets, packets.size());
        context().received[port].packets += packets.size();
        context().received[port].bytes += bytes;
        return bytes;
    }

    const Exchange& exchange_;
    std::vector<Queue> queues_;
    size_t burst_size_;
};

}  // namespace

NodePtr rx(Context& context, const Ports& ports, const Exchange& exchange, size_t burst_size) {
    return std::make_unique<Rx>(context, ports, exchange, burst_size);
}

}  // namespace surplus::nodes

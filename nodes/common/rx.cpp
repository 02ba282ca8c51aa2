// Polls the ports. Unless a later node says otherwise, a frame leaves by the other port of its
// pair.
#include "nodes/common/nodes.hpp"

namespace surplus::nodes {
namespace {

class Rx final : public Node {
public:
    Rx(Context& worker, const Ports& ports, const HandoffRings& rings, size_t burst_size)
        : Node(worker, {.name = "rx", .is_source = true}), rings_(rings) {
        for (const PortId id : ports.ids()) {
            const size_t multiple = ports[id]->burst_multiple();
            const size_t largest = (burst_size + multiple - 1) / multiple * multiple;
            for (const u16 queue : ports[id]->receive_queues_of(worker.worker, rings.workers())) {
                queues_.push_back({*ports[id], id, queue, ports[id]->can_wait(), largest, largest});
            }
        }
    }

    void process(Burst& burst) noexcept override {
        for (Queue& queue : queues_) {
            if (!context().receiving || (queue.can_wait && rings_.congested())) [[unlikely]] {
                continue;
            }
            burst.append(queue.limit, [&](Packets room) {
                const size_t count = queue.port.receive(queue.number, room, context());
                return count != 0 ? admit(room.first(count), queue) : 0;
            });
        }
    }

private:
    struct Queue {
        Port& port;
        PortId port_id;
        u16 number;
        bool can_wait;
        size_t largest_limit;
        size_t limit;
    };

    /// Each node passes over the whole burst, so large frames come in smaller ones, which stay in
    /// the first-level cache. Vector drivers take multiples of eight.
    static size_t limit_for(size_t frame_size) noexcept {
        constexpr size_t cached_bytes = 24 << 10;
        return std::max<size_t>(cached_bytes / (frame_size + 1) / 8, 2) * 8;
    }

    /// Returns how many stay, at the front of `packets`.
    size_t admit(Packets packets, Queue& queue) noexcept {
        const PortId port = queue.port_id;
        u64 bytes = 0;
        u64 in_first_buffers = 0;
        for (Packet* packet : packets) {
            packet->ingress = port;
            packet->egress = partner_of(port);
            bytes += packet->pkt_len;
            in_first_buffers += packet->data_len;
        }
        count(counter::rx_packets, packets.size());
        context().received[port].packets += packets.size();
        context().received[port].bytes += bytes;
        queue.limit = std::min(queue.largest_limit, limit_for(bytes / packets.size()));
        if (bytes != in_first_buffers) [[unlikely]] {
            packets = flatten(packets);
        }
        context().trace([&](Tracer& tracer) { tracer.received(port, packets); });
        return packets.size();
    }

    /// Some drivers make a chain even of a frame that fits one buffer. No later node sees one.
    [[gnu::noinline]] Packets flatten(Packets packets) noexcept {
        size_t kept = 0;
        for (Packet* packet : packets) {
            const bool is_chain = packet->nb_segs > 1;
            if (rte_pktmbuf_linearize(packet) == 0) {
                count(counter::rx_chains_joined, is_chain);
                packets[kept++] = packet;
            } else {
                packet->trace = 0;  // no trace has seen it
                context().drop(*packet, counter::drop_rx_too_long);
            }
        }
        return packets.first(kept);
    }

    const HandoffRings& rings_;
    std::vector<Queue> queues_;
};

}  // namespace

NodePtr rx(Context& context, const Ports& ports, const HandoffRings& rings, size_t burst_size) {
    return std::make_unique<Rx>(context, ports, rings, burst_size);
}

}  // namespace surplus::nodes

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
            const size_t multiple = ports[id]->traits().burst_multiple;
            const size_t largest = (burst_size + multiple - 1) / multiple * multiple;
            for (const u16 queue : ports[id]->receive_queues_of(worker.worker, rings.workers())) {
                queues_.push_back(
                    {*ports[id], id, queue, ports[id]->traits().can_wait, largest, largest});
            }
        }
    }

    void process(Burst& burst) noexcept override {
        for (Queue& queue : queues_) {
            if (!context().receiving || context().quiet_ports[index_of(queue.port_id)] ||
                (queue.can_wait && rings_.congested())) [[unlikely]] {
                continue;
            }
            const Packets room = burst.room(queue.limit);
            if (const size_t count = queue.port.receive(queue.number, room, context())) {
                take(room.first(count), queue, burst);
            }
        }
    }

private:
    struct alignas(RTE_CACHE_LINE_SIZE) Queue {
        Port& port;
        PortId port_id;
        u16 number;
        bool can_wait;
        size_t largest_limit;
        size_t limit;
    };

    struct ByteCounts {
        u32 in_all_buffers = 0;
        u32 in_first_buffers = 0;
    };

    static constexpr size_t cached_bytes = 48 << 10;

    /// Large frames are read in smaller bursts, so that a burst stays in the cache from node to
    /// node. Vector drivers need multiples of eight.
    static size_t limit_for(size_t frame_size) noexcept {
        return std::max<size_t>(cached_bytes / (frame_size + 1) / 8, 2) * 8;
    }

    void take(Packets packets, Queue& queue, Burst& burst) noexcept {
        const ByteCounts bytes = describe(packets, burst);
        count_received(queue, packets.size(), bytes.in_all_buffers);
        if (bytes.in_all_buffers != bytes.in_first_buffers) [[unlikely]] {
            describe(packets = join_chains(packets), burst);
        }
        std::fill_n(&burst.ingress[burst.size()], packets.size(), queue.port_id);
        std::fill_n(&burst.egress[burst.size()], packets.size(), partner_of(queue.port_id));
        burst.grow(packets.size());
        context().trace([&](Tracer& tracer) { tracer.received(queue.port_id, packets); });
    }

    static ByteCounts describe(Packets packets, Burst& burst) noexcept {
        ByteCounts bytes;
        const size_t first = burst.size();
#pragma GCC unroll 4
        for (size_t i = 0; i < packets.size(); ++i) {
            const MutableBytes frame = packets[i]->frame();
            bytes.in_all_buffers += packets[i]->pkt_len;
            bytes.in_first_buffers += static_cast<u32>(frame.size());
            burst.frames[first + i] = frame.data();
            burst.sizes[first + i] = static_cast<u32>(frame.size());
        }
        return bytes;
    }

    void count_received(Queue& queue, size_t packets, u64 bytes) noexcept {
        count(counter::rx_packets, packets);
        context().received[queue.port_id].packets += packets;
        context().received[queue.port_id].bytes += bytes;
        queue.limit = bytes * queue.largest_limit <= cached_bytes * packets
                          ? queue.largest_limit
                          : std::min(queue.largest_limit, limit_for(bytes / packets));
    }

    /// Some drivers make a chain even of a frame that fits one buffer. No later node sees one.
    [[gnu::noinline]] Packets join_chains(Packets packets) noexcept {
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

// Polls the ports, and offers what arrives to the worker's fast lane. Unless that or a later node
// says otherwise, a frame leaves by the other port of its pair.
#include "nodes/common/nodes.hpp"
#include "nodes/common/transmitter.hpp"

namespace surplus::nodes {
namespace {

class Rx final : public Node {
public:
    Rx(Context& worker, const Ports& ports, const HandoffRings& rings, const LaneGate& gate,
       size_t burst_size)
        : Node(worker,
               {.name = "rx", .outcomes = {{.may_ask = need::classify}}, .is_source = true}),
          rings_(rings),
          gate_(gate),
          transmitter_(worker, ports) {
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
            if (!context().receiving || context().quiet_ports[index_of(queue.port_id)] ||
                (queue.can_wait && rings_.congested())) [[unlikely]] {
                continue;
            }
            burst.append(queue.limit, [&](Packets room) {
                const size_t count = queue.port.receive(queue.number, room, context());
                return count != 0 ? take(room.first(count), queue, burst) : 0;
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
        unsigned lane_pause = 0;  ///< In bursts.
    };

    static constexpr size_t cached_bytes = 24 << 10;

    /// Each node passes over the whole burst, so large frames come in smaller ones, which stay in
    /// the first-level cache. Vector drivers take multiples of eight.
    static size_t limit_for(size_t frame_size) noexcept {
        return std::max<size_t>(cached_bytes / (frame_size + 1) / 8, 2) * 8;
    }

    /// Returns how many stay in the burst, at the front of `packets`.
    size_t take(Packets packets, Queue& queue, Burst& burst) noexcept {
        Tracer* tracer = context().current_tracer.load(std::memory_order_acquire);
        FastLane* lane = context().fast_lane.get();
        const std::span egress{egress_.data(), packets.size()};
        if (lane == nullptr || tracer != nullptr || !gate_.is_open() || queue.lane_pause != 0) {
            queue.lane_pause -= queue.lane_pause != 0;
            std::ranges::fill(egress, no_port_id);
            return admit(packets, queue, burst, tracer, 0);
        }
        const FastLane::ByteCounts bytes = lane->run(queue.port_id, packets, egress.data());
        const PortId first = egress.front();
        u16 differences = 0;
        for (const PortId each : egress) {
            differences |= static_cast<u16>(index_of(each) ^ index_of(first));
        }
        if (first == no_port_id || differences != 0 || !transmitter_.has_queue_of(first)) {
            // Under a load of which it finishes nothing, the lane is tried only now and then.
            const bool in_vain = first == no_port_id && differences == 0 && packets.size() >= 16;
            queue.lane_pause = in_vain ? 31 : 0;
            return admit(packets, queue, burst, nullptr, bytes.received);
        }
        count_received(queue, packets.size(), bytes.received);
        transmitter_.send(first, packets, bytes.to_send);
        lane->count_sent(packets.size());
        burst.count_finished(packets.size());
        return 0;
    }

    /// Gives packets their metadata. `bytes` is 0 unless a fast lane, which may have changed their
    /// sizes, has counted them.
    size_t admit(Packets packets, Queue& queue, Burst& burst, Tracer* tracer, u64 bytes) noexcept {
        const PortId port = queue.port_id;
        const Needs classify = need::classify;
        Needs all;
        u64 in_all_buffers = 0;
        u64 in_first_buffers = 0;
        for (size_t i = 0; i < packets.size(); ++i) {
            Packet& packet = *packets[i];
            const bool is_finished = egress_[i] != no_port_id;
            packet.ingress = port;
            packet.egress = is_finished ? egress_[i] : partner_of(port);
            all |= packet.needs = is_finished ? Needs{} : classify;
            in_all_buffers += packet.pkt_len;
            in_first_buffers += packet.data_len;
        }
        burst.require(all);
        count_received(queue, packets.size(), bytes != 0 ? bytes : in_all_buffers);
        if (in_all_buffers != in_first_buffers) [[unlikely]] {
            packets = join_chains(packets);
        }
        if (tracer != nullptr) [[unlikely]] {
            tracer->received(port, packets);
        }
        return packets.size();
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
    const LaneGate& gate_;
    Transmitter transmitter_;
    std::vector<Queue> queues_;
    std::array<PortId, Burst::max_received> egress_{};
};

}  // namespace

NodePtr rx(Context& context, const Ports& ports, const HandoffRings& rings, const LaneGate& gate,
           size_t burst_size) {
    return std::make_unique<Rx>(context, ports, rings, gate, burst_size);
}

}  // namespace surplus::nodes

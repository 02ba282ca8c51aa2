// Hands each packet to its egress port, in order, unless it exceeds the port's MTU.
#include <rte_cycles.h>

#include "nodes/common/nodes.hpp"

namespace surplus::nodes {
namespace {

class Tx final : public Node {
public:
    Tx(Context& worker, const Ports& ports, HandoffRings& rings)
        : Node(worker, {.name = "tx", .outcomes = outcomes_with(rings.workers())}),
          ports_(ports),
          rings_(rings) {}

    void process(Burst& burst) noexcept override {
        const size_t size = burst.size();
        const PortId first = burst.egress[0];
        Survey all;
        kernel::specialize([&](auto) { all = survey(burst); });
        // The usual burst is for one port and fits it, and goes as it is.
        if (all.is_for_one_port && first != no_port_id && all.longest <= longest_frame(first))
            [[likely]] {
            send(first, {burst.packets.data(), size}, all.bytes);
            burst.count_served(size);
        } else {
            sort_and_send(burst);
        }
    }

private:
    static constexpr unsigned tries_when_full = 64;

    /// A worker that has no queue of the port hands the packet to one that has.
    static std::vector<Outcome> outcomes_with(unsigned workers) {
        return std::vector<Outcome>(workers > 1 ? 1 : 0,
                                    {.keeps = Needs::none(), .resumes_at = "handoff"});
    }

    struct Survey {
        bool is_for_one_port = false;
        u32 bytes = 0;
        u32 longest = 0;
    };

    static Survey survey(const Burst& burst) noexcept {
        u16 differences = 0;
        u32 bytes = 0;
        u32 longest = 0;
        for (size_t slot = 0; slot < burst.size(); ++slot) {
            differences |=
                static_cast<u16>(index_of(burst.egress[slot]) ^ index_of(burst.egress[0]));
            bytes += burst.sizes[slot];
            longest = std::max(longest, burst.sizes[slot]);
        }
        return {differences == 0, bytes, longest};
    }

    size_t longest_frame(PortId port) const noexcept {
        return ports_[port]->mtu() + sizeof(EthernetHeader);
    }

    void sort_and_send(Burst& burst) noexcept {
        const size_t size = burst.size();
        u64 ports = 0;
        for (const PortId port : std::span{burst.egress}.first(size)) {
            ports |= u64{1} << index_of(port) % 64;
        }
        // Bit 63 stands for empty slots, whose port is `no_port_id`.
        for (ports &= UINT64_MAX >> 1; ports != 0; ports &= ports - 1) {
            const auto port = static_cast<PortId>(std::countr_zero(ports));
            const size_t longest = longest_frame(port);
            size_t count = 0;
            u64 bytes = 0;
            for (size_t slot = 0; slot < size; ++slot) {
                const bool is_for_port = burst.egress[slot] == port;
                const u32 length = burst.sizes[slot] * is_for_port;
                if (length > longest && !fits(burst.frame(slot), longest)) [[unlikely]] {
                    context().drop(*burst.packets[slot], counter::drop_over_mtu);
                    burst.count_served(1);
                    continue;
                }
                outgoing_[count] = burst.packets[slot];
                count += is_for_port;
                bytes += length;
            }
            send(port, {&outgoing_[0], count}, bytes);
            burst.count_served(count);
        }
    }

    /// Tags, padding and trailers do not count against the MTU. PPPoE and MPLS headers do.
    static bool fits(Bytes frame, size_t longest) noexcept {
        const Headers headers = walk_ethernet(frame);
        return (headers.is_ip() ? headers.ip_size() : frame.size() - headers.l3) + headers.shim <=
               longest - sizeof(EthernetHeader);
    }

    /// Takes over all of `packets`, which have so many `bytes` and fit the port's MTU.
    void send(PortId id, Packets packets, u64 bytes) noexcept {
        Port& port = *ports_[id];
        if (context().worker >= port.queues().tx) [[unlikely]] {
            for (Packet* packet : packets) {
                packet->originate({}, id, packet->trace);
            }
            return rings_.send(context(), context().worker % port.queues().tx, packets);
        }
        context().trace([&](Tracer& tracer) { tracer.sending(id, packets); });
        size_t total = packets.size();
        const auto lose = [&](Counter reason) {
            --total;
            bytes -= packets.front()->pkt_len;
            context().drop(*packets.front(), reason);
            packets = packets.subspan(1);
        };
        // Retry a full queue briefly, unless that failed last time.
        for (unsigned& tries = tries_left_[id]; !packets.empty();) {
            const Port::Sent sent =
                port.send(static_cast<u16>(context().worker), packets, context());
            packets = packets.subspan(sent.count);
            if (sent.refused) [[unlikely]] {
                lose(counter::drop_tx_refused);
            } else if (sent.count != 0) [[likely]] {
                tries = tries_when_full;
            } else if (tries != 0) {
                --tries;
                rte_delay_us_block(1);
            } else {
                break;
            }
        }
        while (!packets.empty()) [[unlikely]] {
            lose(counter::drop_tx_full);
        }
        count(counter::tx_packets, total);
        context().sent[id].packets += total;
        context().sent[id].bytes += bytes;
    }

    const Ports& ports_;
    HandoffRings& rings_;
    IdArray<PortId, unsigned, max_ports> tries_left_{};
    ZeroedArray<Packet*> outgoing_{Burst::slots};
};

}  // namespace

NodePtr tx(Context& context, const Ports& ports, HandoffRings& rings) {
    return std::make_unique<Tx>(context, ports, rings);
}

}  // namespace surplus::nodes

#pragma once

#include <rte_cycles.h>

#include "drivers/port.hpp"
#include "nodes/common/counters.hpp"

namespace surplus::nodes {

/// Puts packets on a worker's own queue of a port, and counts what becomes of them.
class Transmitter {
public:
    Transmitter(Context& context, const Ports& ports) noexcept : context_(context), ports_(ports) {}

    bool has_queue_of(PortId id) const noexcept {
        return context_.worker < ports_[id]->queues().tx;
    }

    /// Takes over all of `packets`, which have so many `bytes` and fit the port's MTU.
    void send(PortId id, Packets packets, u64 bytes) noexcept {
        size_t total = packets.size();
        const auto lose = [&](Counter reason) {
            --total;
            bytes -= packets.front()->pkt_len;
            context_.drop(*packets.front(), reason);
            packets = packets.subspan(1);
        };
        // A full queue gets a moment to drain, unless it did not the last time.
        for (unsigned& tries = tries_left_[id]; !packets.empty();) {
            const Port::Sent sent =
                ports_[id]->send(static_cast<u16>(context_.worker), packets, context_);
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
        context_.counters.add(counter::tx_packets, total);
        context_.sent[id].packets += total;
        context_.sent[id].bytes += bytes;
    }

private:
    static constexpr unsigned tries_when_full = 64;

    Context& context_;
    const Ports& ports_;
    IdArray<PortId, unsigned, max_ports> tries_left_{};
};

}  // namespace surplus::nodes

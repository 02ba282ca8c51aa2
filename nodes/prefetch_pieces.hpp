#pragma once

#include "pipeline/burst.hpp"
#include "protocol/frag_reassembly.hpp"

namespace surplus::nodes {

/// Hides the table's latency from the pieces that are about to be added to it.
inline void prefetch_pieces(const Burst& burst, const FragReassembly& table) noexcept {
    burst.each(Need::frag, [&](Packet& packet) {
        if (packet.headers.is_udp()) [[likely]] {
            packet.hash = table.prefetch(packet.frame(), packet.headers, packet.reading);
        }
    });
    if (table.is_large()) {
        burst.each(Need::frag, [&](const Packet& packet) { table.prefetch_entry(packet.hash); });
    }
}

}  // namespace surplus::nodes

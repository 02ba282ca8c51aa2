#pragma once

#include "nodes/options/needs.hpp"
#include "pipeline/burst.hpp"
#include "protocol/reassembly/frag_reassembly.hpp"

namespace surplus::nodes {

/// Hides a reassembly table's latency from the pieces that are about to be added to it.
class PiecePrefetcher {
public:
    /// Returns a hash for each packet that the node serves, in order. Only a piece's has a meaning.
    const u64* prefetch(Burst& burst, const FragReassembly& table) noexcept {
        size_t count = 0;
        burst.each([&](Packet& packet) {
            hashes_[count++] = packet.needs.has(need::frag) && packet.headers.is_udp()
                                   ? table.prefetch(packet.frame(), packet.headers, packet.reading)
                                   : 0;
        });
        for (size_t i = 0; table.is_large() && i < count; ++i) {
            table.prefetch_entry(hashes_[i]);
        }
        return &hashes_[0];
    }

private:
    ZeroedArray<u64> hashes_{Burst::stream_size};
};

}  // namespace surplus::nodes

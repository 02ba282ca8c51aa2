#pragma once

#include "pipeline/packet.hpp"
#include "protocol/kernels.hpp"

namespace surplus::nodes {

/// Room for the bytes of several packets, for one call to a burst kernel.
struct DigestBatch {
    static constexpr size_t capacity = 64;

    void set(size_t index, Packet& packet, Bytes bytes) noexcept {
        packets[index] = &packet;
        digests[index].bytes = bytes;
    }

    /// Runs `kernel` on the first `size` entries, and then `finish(packet, digest)` on each.
    template <class Finish>
    void run(void (*kernel)(std::span<Digest>) noexcept, size_t size, Finish finish) noexcept {
        if (size != 0) {
            kernel({digests.data(), size});
        }
        for (size_t i = 0; i < size; ++i) {
            finish(*packets[i], digests[i]);
        }
    }

    std::array<Packet*, capacity> packets{};
    std::array<Digest, capacity> digests{};
};

/// Calls `visit(packets)` for each part of `all` that fits a batch.
template <class Visit>
void in_batches(Packets all, Visit visit) noexcept {
    for (size_t at = 0; at < all.size(); at += DigestBatch::capacity) {
        visit(all.subspan(at, std::min(DigestBatch::capacity, all.size() - at)));
    }
}

}  // namespace surplus::nodes

#pragma once

#include <algorithm>

#include "pipeline/packet.hpp"

namespace surplus {

/// The packets that pass through the graph together. Those that stay in it keep their order: each
/// node sees all of them, and works on those that need it.
class Burst {
public:
    /// The most frames taken from one queue at a time.
    static constexpr size_t max_received = 256;
    /// Room for several queues' frames, and for the pieces that they may be split into.
    static constexpr size_t capacity = 16384;
    /// The array behind a burst has room for a full one to join another.
    static constexpr size_t stream_size = 2 * capacity;

    Burst(Packet** packets, size_t size, Need& needs) noexcept
        : packets_(packets), size_(size), needs_(needs) {}

    Packets packets() const noexcept { return {packets_, size_}; }
    size_t size() const noexcept { return size_; }

    /// Makes the burst visit the nodes that serve `needs`.
    void require(Need needs) noexcept { needs_ |= needs; }

    void require(Packet& packet, Need needs) noexcept {
        packet.needs |= needs;
        require(needs);
    }

    /// Lets `fill(room)` add up to `limit` packets. It returns how many it added.
    template <class Fill>
    Packets append(size_t limit, Fill fill) noexcept {
        const Packets room{packets_ + size_, std::min(limit, capacity - size_)};
        const size_t count = fill(room);
        size_ += count;
        return room.first(count);
    }

    template <class Visit>
    void each(Need need, Visit visit) const noexcept {
        for (Packet* packet : packets()) {
            if (any_of(packet->needs, need)) {
                visit(*packet);
            }
        }
    }

    /// Removes the packets for which `keep` returns false. It has freed them or passed them on.
    template <class Keep>
    void filter(Keep keep) noexcept {
        Packet** kept = packets_;
        for (Packet* packet : packets()) {
            if (keep(*packet)) [[likely]] {
                *kept++ = packet;
            }
        }
        size_ = kept - packets_;
    }

    template <class Keep>
    void filter(Need need, Keep keep) noexcept {
        filter([&](Packet& packet) { return !any_of(packet.needs, need) || keep(packet); });
    }

    void assign(Packets packets) noexcept {
        size_ = std::ranges::copy(packets, packets_).out - packets_;
    }

private:
    Packet** packets_;
    size_t size_;
    Need& needs_;
};

}  // namespace surplus

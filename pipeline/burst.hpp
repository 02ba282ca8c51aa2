#pragma once

#include <algorithm>

#include "pipeline/packet.hpp"

namespace surplus {

/// The packets that pass through the graph together. Those that stay in it keep their order: each
/// node gets all of them, and works on those that have the need which it serves.
class Burst {
public:
    /// The most frames taken from one queue at a time.
    static constexpr size_t max_received = 256;
    /// Room for several queues' frames, and for the pieces that they may be split into.
    static constexpr size_t capacity = 16384;
    /// The array behind a burst has room for a full one to join another.
    static constexpr size_t stream_size = 2 * capacity;

    /// `required` collects the needs of its packets. `serves` is the need of the node that gets it.
    Burst(Packet** packets, size_t size, Needs& required, Needs serves = {}) noexcept
        : packets_(packets), size_(size), required_(required), serves_(serves) {}

    Packets packets() const noexcept { return {packets_, size_}; }
    size_t size() const noexcept { return size_; }
    Needs serves() const noexcept { return serves_; }

    /// How many packets the node has worked on: those that its first pass has visited.
    size_t served() const noexcept { return served_; }
    void count_pass(size_t visited) noexcept { served_ = served_ != 0 ? served_ : visited; }

    /// For a source: packets that it has brought in, and that are gone already.
    void count_finished(size_t count) noexcept { served_ += count; }

    /// Makes the burst visit the nodes that serve `needs`, which some of its packets now have.
    void require(Needs needs) noexcept { required_ |= needs; }

    /// Adds to a packet's needs.
    void ask(Packet& packet, Needs needs) noexcept {
        packet.needs |= needs;
        require(needs);
    }

    /// Replaces them.
    void redirect(Packet& packet, Needs needs) noexcept {
        packet.needs = needs;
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

    /// Calls `visit(packet)` for each packet that the node serves.
    template <class Visit>
    void each(Visit visit) noexcept {
        const Needs serves = serves_;
        size_t visited = 0;
        for (Packet* packet : packets()) {
            if (packet->needs.has(serves)) {
                ++visited;
                visit(*packet);
            }
        }
        count_pass(visited);
    }

    /// The same, and removes those for which `keep` returns false. It has freed them or passed them
    /// on.
    template <class Keep>
    void filter(Keep keep) noexcept {
        const Needs serves = serves_;
        size_t visited = 0;
        filter_all(
            [&](Packet& packet) { return !packet.needs.has(serves) || (++visited, keep(packet)); });
        count_pass(visited);
    }

    /// For a node that serves every packet.
    template <class Keep>
    void filter_all(Keep keep) noexcept {
        Packet** kept = packets_;
        for (Packet* packet : packets()) {
            if (keep(*packet)) [[likely]] {
                *kept++ = packet;
            }
        }
        size_ = kept - packets_;
    }

    void assign(Packets packets) noexcept {
        size_ = std::ranges::copy(packets, packets_).out - packets_;
    }

private:
    Packet** packets_;
    size_t size_;
    Needs& required_;
    Needs serves_;
    size_t served_ = 0;
};

}  // namespace surplus

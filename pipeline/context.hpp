#pragma once

#include <bitset>

#include "pipeline/counters.hpp"
#include "pipeline/pool.hpp"
#include "pipeline/tracer.hpp"

namespace surplus {

/// One worker's traffic on one port, in one direction.
struct Traffic {
    Relaxed<u64> packets;
    Relaxed<u64> bytes;
};

/// The needs with which packets enter the graph. Features add to them before any node is made.
struct EntryNeeds {
    Needs received{};
    Needs originated{};  ///< For packets that surplus creates.
};

/// What the nodes of one worker share. The control core has one too, numbered after the workers.
struct alignas(RTE_CACHE_LINE_SIZE) Context {
    unsigned worker;
    Pool& pool;
    EntryNeeds entry{};
    /// Every input is a capture file, so time is what their timestamps say.
    bool capture_time = false;
    /// False while the last packets are drained, after the worker has stopped.
    bool receiving = true;
    /// The ports that are not worth polling in this walk.
    std::bitset<max_ports> quiet_ports{};
    TimePoint now{};
    /// When the worker must wake at the latest. A source with a timer lowers it in each walk.
    TimePoint wake_at = never;
    /// The timestamp of the latest frame from a capture file.
    TimePoint captured{};
    std::atomic<Tracer*> current_tracer = nullptr;
    Counters counters{};
    IdArray<PortId, Traffic, max_ports> received{};
    IdArray<PortId, Traffic, max_ports> sent{};

    /// Calls `record(tracer)` while there is a trace or a capture.
    template <class Tell>
    void trace(Tell record) const noexcept {
        if (Tracer* tracer = current_tracer.load(std::memory_order_acquire)) [[unlikely]] {
            record(*tracer);
        }
    }

    bool is_tracing() const noexcept {
        return current_tracer.load(std::memory_order_relaxed) != nullptr;
    }

    /// Says in a trace why a packet is treated as it is. `text` is a literal.
    void note(Packet& packet, std::string_view text) const noexcept {
        trace([&](Tracer& tracer) { tracer.noting(packet, text); });
    }

    /// A packet's arrival time. With capture files, one that was created here takes the latest.
    TimePoint arrival(const Packet& packet) const noexcept {
        return !capture_time ? now : packet.captured != never ? packet.captured : captured;
    }

    /// Creates a packet of `size` bytes that is not derived from another. Returns null, and counts
    /// that, when the pool is empty.
    Packet* create(PortId egress, size_t size) noexcept {
        Packet* packet = pool.allocate();
        counters.add(packet != nullptr ? counter::created : counter::no_buffer);
        if (packet != nullptr) {
            packet->resize(size);
            packet->originate(entry.originated, egress, 0);
            packet->set_capture_time(never);
        }
        return packet;
    }

    /// Frees packets that were meant for us, or have been replaced. They do not count as drops.
    void consume(Packets packets) noexcept {
        counters.add(counter::consumed, packets.size());
        Pool::free(packets);
    }

    void consume(Packet& packet) noexcept {
        Packet* one = &packet;
        consume({&one, 1});
    }

    /// Returns false, for `Burst::filter`.
    bool drop(Packet& packet, Counter reason) noexcept {
        trace([&](Tracer& tracer) { tracer.dropping(packet, reason); });
        counters.add(reason);
        Pool::free(&packet);
        return false;
    }
};

}  // namespace surplus

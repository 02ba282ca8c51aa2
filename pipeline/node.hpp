#pragma once

#include <string_view>

#include "pipeline/burst.hpp"
#include "pipeline/counters.hpp"
#include "pipeline/policy.hpp"
#include "pipeline/pool.hpp"
#include "pipeline/tracer.hpp"

namespace surplus {

/// One worker's traffic on one port, in one direction.
struct Traffic {
    Relaxed<u64> packets;
    Relaxed<u64> bytes;
};

/// What the nodes of one worker share. The control core has one too, numbered after the workers.
struct alignas(RTE_CACHE_LINE_SIZE) Context {
    unsigned worker;
    Pool& pool;
    const std::atomic<const Policy*>& current_policy;
    /// What a packet that is made here needs: on a router, its own route.
    Need for_own_packets;
    /// Every input is a capture file, so time is what their timestamps say.
    bool capture_time;
    /// False while the last packets are seen through, after the worker has stopped.
    bool receiving = true;
    Time now{};
    /// That of the latest frame from a capture file.
    Time captured{};
    std::atomic<Tracer*> current_tracer = nullptr;
    Counters counters{};
    std::array<Traffic, max_ports> received{};
    std::array<Traffic, max_ports> sent{};

    /// Valid until the end of the walk.
    const Policy& policy() const noexcept {
        return *current_policy.load(std::memory_order_acquire);
    }

    /// Calls `tell(tracer)` while there is a trace or a capture.
    template <class Tell>
    void trace(Tell tell) const noexcept {
        if (Tracer* tracer = current_tracer.load(std::memory_order_acquire)) [[unlikely]] {
            tell(*tracer);
        }
    }

    /// Says in a trace why a packet is treated as it is. `text` is a literal.
    void note(Packet& packet, std::string_view text) const noexcept {
        trace([&](Tracer& tracer) { tracer.noting(packet, text); });
    }

    /// What the control core makes has no capture time, and takes that of the frames around it.
    Time arrival(const Packet& packet) const noexcept {
        return !capture_time ? now : packet.captured != never ? packet.captured : captured;
    }

    /// A packet of `size` bytes that no other has caused. Returns null, and counts that, when the
    /// pool is empty.
    Packet* create(PortId egress, size_t size) noexcept {
        Packet* packet = pool.allocate();
        counters.add(packet != nullptr ? Counter::created : Counter::no_buffer);
        if (packet != nullptr) {
            packet->resize(size);
            packet->originate(for_own_packets, egress, never, 0);
        }
        return packet;
    }

    /// The packets have served their purpose, or live on in others.
    void consume(Packets packets) noexcept {
        counters.add(Counter::consumed, packets.size());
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

/// One step of the graph. Each worker has its own instance, which only that worker touches.
class Node : Pinned {
public:
    /// A node that serves `Need::nothing` sees every burst.
    Node(Context& context, std::string_view name, Need serves = Need::nothing) noexcept
        : context_(context), name_(name), serves_(serves) {}
    virtual ~Node() = default;

    std::string_view name() const noexcept { return name_; }
    Need serves() const noexcept { return serves_; }

    void run(Burst& burst) noexcept {
        context_.trace([&](Tracer& tracer) { tracer.visiting(name_, serves_, burst.packets()); });
        process(burst);
    }

    /// A source node gets an empty burst to fill.
    virtual void process(Burst& burst) noexcept = 0;

    /// Gives up at most `limit` things whose time has run out. Runs every few milliseconds, with or
    /// without traffic, unless time is that of capture files. Runs with a time of `never` when the
    /// worker stops.
    virtual void expire(Time /*now*/, size_t /*limit*/) noexcept {}

protected:
    Context& context() const noexcept { return context_; }

    void count(Counter counter, u64 amount = 1) noexcept { context_.counters.add(counter, amount); }

private:
    Context& context_;
    std::string_view name_;
    Need serves_;
};

}  // namespace surplus

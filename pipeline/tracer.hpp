// A worker's side of `surplus trace` and `surplus capture`.
#pragma once

#include <vector>

#include "pipeline/burst.hpp"
#include "pipeline/counters.hpp"
#include "pipeline/node_spec.hpp"
#include "pipeline/ring.hpp"
#include "protocol/ip/prefix.hpp"

namespace surplus {

/// What to record. All workers share one.
struct TraceRequest {
    /// Whether to copy whole frames at the ports, rather than follow packets through the nodes.
    bool captures = false;
    std::optional<PortId> port{};
    std::optional<Prefix> host{};
    std::optional<PortRange> udp_ports{};

    /// Traced packets are numbered from `first` up to `end`. Requests never share numbers, so a
    /// stale number in a reused buffer matches nothing.
    u32 first = 1;
    u32 end = 1;
    std::atomic<u32> next = 1;

    bool matches(Bytes frame, PortId at) const noexcept;
};

struct TraceEvent {
    enum class Kind : u8 { received, visited, sent, dropped, noted };

    u64 cycles = 0;
    std::string_view text{};  ///< The node's name with `visited`, or the note with `noted`.
    u32 packet = 0;           ///< From 1, in a trace.
    u32 length = 0;
    u32 copied = 0;  ///< How many bytes of the frame follow the event in the ring.
    u32 flags = 0;   ///< Of the packet's `Result`.
    PortId port = no_port_id;
    Kind kind = Kind::received;
    Counter reason = Counter::of_flag(0);  ///< With `dropped`.
};

/// One worker's queue of trace events. The worker records them, and the control core calls `take`.
class Tracer {
public:
    Tracer(TraceRequest& request, Counters& counters) : request_(request), counters_(counters) {}

    void received(PortId port, Packets packets) noexcept;
    void visiting(const NodeSpec& node, const Burst& burst) noexcept;
    void sending(PortId port, Packets packets) noexcept;
    void dropping(Packet& packet, Counter reason) noexcept;
    /// `note` is a literal.
    void noting(Packet& packet, std::string_view note) noexcept;

    /// Takes the oldest event, and puts the bytes that follow it into `frame`.
    std::optional<TraceEvent> take(std::vector<u8>& frame);

private:
    static constexpr unsigned ring_words = (4 << 20) / sizeof(u32);

    bool follows(const Packet& packet) const noexcept {
        return request_.first <= packet.trace && packet.trace < request_.end;
    }
    void record(TraceEvent event, Packet& packet, size_t most_bytes = 0) noexcept;

    TraceRequest& request_;
    Counters& counters_;
    Ring<u32> ring_{ring_words};
    std::array<u32, (sizeof(TraceEvent) + UINT16_MAX + 1) / sizeof(u32)> staged_{};
};

}  // namespace surplus

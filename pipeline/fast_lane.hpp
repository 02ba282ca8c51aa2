// A fast lane does all the nodes' work on the commonest packets, in one pass and with no metadata.
//
// It finishes a packet only if the nodes would forward it with nothing to report, and then gives
// the same bytes and counters as they would. Any other packet it leaves untouched, to go through
// the graph. If it finishes all that a queue has brought, for one port, they are sent at once.
// Otherwise both kinds keep their places in the burst, so frames still leave in order. While there
// is a trace or a capture, every packet goes through the graph.
#pragma once

#include <deque>

#include "os/handle.hpp"
#include "pipeline/packet.hpp"
#include "util/relaxed.hpp"

namespace surplus {

class FastLane : Pinned {
public:
    /// The work that the lane has done in a node's place.
    struct Figures {
        explicit Figures(std::string_view name) noexcept : node(name) {}

        void add(u64 count) noexcept {
            calls += count != 0;
            packets += count;
        }

        std::string_view node;
        Relaxed<u64> calls;
        Relaxed<u64> packets;
    };

    virtual ~FastLane() = default;

    struct ByteCounts {
        u64 received = 0;
        u64 to_send = 0;  ///< If it has finished them all.
    };

    /// `packets` have just arrived on `port`, and have no metadata yet. For each it sets `egress`:
    /// the port whose MTU it fits, or `no_port_id` if it is left unchanged for the graph.
    virtual ByteCounts run(PortId port, Packets packets, PortId* egress) noexcept = 0;

    const std::deque<Figures>& figures() const noexcept { return figures_; }

    /// For the packets that are sent at once.
    void count_sent(size_t count) noexcept { tx_.add(count); }

protected:
    Figures& stands_in_for(std::string_view node) { return figures_.emplace_back(node); }

private:
    std::deque<Figures> figures_;
    Figures& tx_ = stands_in_for("tx");
};

/// Lets a feature that must see every packet keep them all out of the fast lanes.
class LaneGate {
public:
    /// `closer` tells one feature from another. For the control core.
    void set_closed(Needs closer, bool is_closed) noexcept {
        closers_ = is_closed ? Needs{closers_} | closer : Needs{closers_}.without(closer);
    }

    bool is_open() const noexcept { return Needs{closers_}.empty(); }

private:
    Relaxed<Needs> closers_;
};

}  // namespace surplus

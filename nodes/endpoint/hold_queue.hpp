#pragma once

#include "nodes/endpoint/paths.hpp"
#include "pipeline/frames.hpp"

namespace surplus::nodes {

/// Holds the datagrams and SYNs that wait for a peer's answer, and the later datagrams of their
/// flows. Nothing is dropped: after a timeout, a packet is sent unchanged.
///
/// When a wait ends, its datagrams leave at twice their arrival rate, so as not to flood a queue
/// downstream. To achieve that, each leaves halfway between its arrival and `catches_up`, the time
/// at which the flow's backlog will be gone.
class HoldQueue {
public:
    /// What a datagram or a SYN may have to wait for.
    struct Claim {
        Index path;  ///< 0 for a SYN.
        Index peer;
        peering::Demand demand{};
        bool is_trusted = false;
        bool is_large = false;
        bool needs_answer = true;
        bool needs_exact_size = false;
    };

    HoldQueue(Context& context, Peers& peers, Paths& paths, size_t max_frames)
        : context_(context), peers_(peers), paths_(paths), max_frames_(max_frames) {
        waiting_.reserve(max_frames + 2 * Burst::slots);  // the limit is applied between walks
    }

    bool has_packets() const noexcept { return !waiting_.empty(); }
    /// A bit for each host-mode lane whose senders must be paused, as a flow holds too much.
    u8 full_lanes() const noexcept { return full_lanes_; }

    /// Takes the frames, unless they have been held before or have nothing to wait for.
    bool hold(Claim claim, Frames frames, bool is_inbound = false) noexcept;
    /// Queues frames to be sent unchanged, without any wait.
    void give_up(Frames frames) noexcept;

    /// Call when a peer's or a path's view has changed, since that may end a wait.
    void review() noexcept { next_due_ = has_packets() ? context_.now : never; }
    /// Ends every wait, since a process that is stopping sends no more probes.
    void stop_waiting() noexcept {
        is_stopping_ = true;
        review();
    }
    TimePoint next_due() const noexcept { return leaving_.count != 0 ? context_.now : next_due_; }

    /// Moves frames that are due into `room`, and returns how many. The oldest leave early if the
    /// queue is too full, and all do when the worker stops.
    size_t leave(Packets room) noexcept;

private:
    struct Wait {
        TimePoint began = never;
        TimePoint ends{};
    };

    struct Waiter {
        Frames frames;
        Claim claim;
        u32 peer_serial;
        TimePoint arrived;
        TimePoint blocked_since = never;  ///< The start of the wait that blocks it.
        TimePoint catches_up{};           ///< For a SYN, which has no `PathEntry` to store this.
        bool is_excess = false;           ///< While it is held, its lane counts as full.
    };

    Wait wait_of(const Claim& claim) noexcept;
    TimePoint departure_of(Waiter& waiter, bool is_forced) noexcept;
    void take_due() noexcept;
    void count_excess(const Waiter& waiter, int change) noexcept;

    Context& context_;
    Peers& peers_;
    Paths& paths_;
    size_t max_frames_;
    bool is_stopping_ = false;
    std::vector<Waiter> waiting_;  // oldest first
    size_t frames_waiting_ = 0;
    size_t frames_added_ = 0;  // since the last pass
    std::array<u32, Subport::lanes> excess_{};
    u8 full_lanes_ = 0;
    u32 pass_ = 0;
    TimePoint next_due_ = never;
    Frames leaving_;
};

}  // namespace surplus::nodes

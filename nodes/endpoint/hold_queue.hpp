#pragma once

#include "nodes/endpoint/paths.hpp"

namespace surplus::nodes {

/// The frames of one datagram as they came, linked by `Packet::next_held`.
struct Frames {
    Packet* first = nullptr;
    Packet* last = nullptr;
    size_t count = 0;

    static Frames of(Packet& packet) noexcept {
        packet.next_held = nullptr;
        return {&packet, &packet, 1};
    }

    void append(Frames more) noexcept {
        (last != nullptr ? last->next_held : first) = more.first;
        last = more.last;
        count += more.count;
    }

    Packet& pop() noexcept {
        last = --count == 0 ? nullptr : last;
        return *std::exchange(first, first->next_held);
    }
};

/// Holds the datagrams and SYNs that wait for an answer from their path's peer. Whatever is held
/// leaves again, at worst as it came.
class HoldQueue {
public:
    HoldQueue(Context& context, Paths& paths, Duration timeout, size_t max_frames)
        : context_(context), paths_(paths), timeout_(timeout), max_frames_(max_frames) {
        waiting_.reserve(max_frames + 2 * Burst::slots);  // the limit is applied between walks
    }

    bool has_packets() const noexcept { return !waiting_.empty(); }

    /// What a flow may do now. One that has had its answer may wait again for the next.
    HoldState state(Index path, const PathView& view, bool until_settled) noexcept {
        PathUse& use = paths_[path];
        if (use.wait == HoldState::released && view.peer == PathView::Peer::answers &&
            view.is_decided(until_settled)) [[unlikely]] {
            use.wait = HoldState::allowed;
        }
        return timeout_ > Duration{} ? use.wait : HoldState::released;
    }

    /// Queues a datagram until its peer has answered or, with `until_settled`, its size is known.
    void hold(Index path, Frames frames, bool until_settled) noexcept;

    /// Takes frames that are to leave as they came.
    void give_up(Frames frames) noexcept;

    /// Ends the waits that are over at `now`, those of paths that are closing, and the oldest ones
    /// if the queue is too full.
    void review(TimePoint now) noexcept;

    /// Fills the front of `room` with frames whose wait has ended, and returns how much of it.
    size_t leave(Packets room) noexcept;

private:
    struct Waiter {
        Frames frames;
        TimePoint deadline;
        Index path;
        bool until_settled;
    };

    bool end_wait(Index path) noexcept;
    void release_ended() noexcept;

    Context& context_;
    Paths& paths_;
    Duration timeout_;
    size_t max_frames_;
    std::vector<Waiter> waiting_;  // oldest first
    size_t frames_waiting_ = 0;
    u32 generation_seen_ = 0;
    Frames leaving_;
};

}  // namespace surplus::nodes

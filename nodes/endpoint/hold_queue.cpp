#include "nodes/endpoint/hold_queue.hpp"

#include "nodes/endpoint/needs.hpp"

namespace surplus::nodes {

using namespace std::chrono_literals;

/// The wait that applies to a claim, if any. Starts its timeout if that is not running yet.
HoldQueue::Wait HoldQueue::wait_of(const Claim& claim) noexcept {
    using Status = PathView::Status;
    if (is_stopping_) {
        return {};
    }
    PeerEntry& peer = peers_[claim.peer];
    PathEntry& path = paths_[claim.path];
    const auto since = [&](TimePoint& began) {
        began = std::min(began, context_.now);
        return Wait{began, began + peer.view.wait_ms * 1ms};
    };
    if (claim.path == 0) {
        const bool waits = (peer.view.is_pending || peer.view.is_sizing) && !peer.has_waited;
        return waits ? since(peer.wait_began) : Wait{};
    }
    const PathView view = paths_.view(claim.path, claim.is_trusted);
    const bool needs_answer = claim.needs_answer && claim.demand.needs_help(peer.view) &&
                              (claim.is_large || view.status == Status::revalidating);
    if (needs_answer && view.status == Status::refused && peer.view.is_pending) {
        return peer.has_waited ? Wait{} : since(peer.wait_began);
    }
    return (needs_answer && !view.is_decided(claim.needs_exact_size)) ||
                   (peer.view.announces && !view.is_announced)
               ? since(path.wait_began)
               : Wait{};
}

[[gnu::noinline]] bool HoldQueue::hold(Claim claim, Frames frames, bool is_inbound) noexcept {
    if (frames.last->needs.has(need::endpoint_released)) {
        return false;
    }
    Waiter waiter{frames, claim, peers_[claim.peer].serial, context_.now};
    if (paths_[claim.path].held == 0) {
        const bool is_first = peers_[claim.peer].wait_began == never;
        const Wait wait = wait_of(claim);
        if (is_first && peers_[claim.peer].wait_began != never) {
            peers_.report(claim.peer, {*frames.last, is_inbound},
                          {.is_traffic = true, .waits = true});
        }
        if (wait.ends <= context_.now) {
            return false;
        }
        waiter.blocked_since = wait.began;
        next_due_ = std::min(next_due_, wait.ends);
    }
    for (Packet* frame = frames.first; frame != nullptr; frame = frame->next_held) {
        frame->needs |= need::endpoint_released;
    }
    paths_[claim.path].held += claim.path != 0;
    frames_waiting_ += frames.count;
    frames_added_ += frames.count;
    next_due_ = frames_waiting_ > max_frames_ ? context_.now : next_due_;
    // Each frame may become several pieces, for which the port needs room.
    const size_t pieces =
        paths_[claim.path].held * frames.count * (frames.first->data_len / 2048 + 1);
    waiter.is_excess = pieces > max_frames_ / (frames_waiting_ > max_frames_ / 4 ? 64 : 8);
    count_excess(waiting_.emplace_back(waiter), 1);
    return true;
}

void HoldQueue::count_excess(const Waiter& waiter, int change) noexcept {
    if (waiter.is_excess) {
        const size_t lane = waiter.frames.last->subport.lane % Subport::lanes;
        excess_[lane] += change;
        full_lanes_ = static_cast<u8>((full_lanes_ & ~(1U << lane)) | (excess_[lane] != 0) << lane);
    }
}

void HoldQueue::give_up(Frames frames) noexcept {
    while (frames.count != 0) {
        Packet& packet = frames.pop();
        packet.ingress = no_port_id;
        leaving_.append(Frames::of(packet));
    }
}

/// When the first waiter of a flow may leave. A future time may only be that of the next check.
TimePoint HoldQueue::departure_of(Waiter& waiter, bool is_forced) noexcept {
    const TimePoint now = context_.now;
    const Claim& claim = waiter.claim;
    PathEntry& path = paths_[claim.path];
    const Wait wait = peers_[claim.peer].serial == waiter.peer_serial ? wait_of(claim) : Wait{};
    if (now < wait.ends && !is_forced) {
        waiter.blocked_since = std::min({waiter.blocked_since, wait.began, waiter.arrived});
        return wait.ends;
    }
    if (now < wait.ends) {
        context_.counters.add(counter::wait_room_full);
        const bool is_first_contact = claim.path == 0 || wait.began != path.wait_began;
        is_first_contact ? void(peers_[claim.peer].has_waited = true)
                         : void(path.wait_began = TimePoint::min());
    }
    if (wait.began == never && !peers_[claim.peer].view.announces) {
        path.wait_began = never;  // the timeout did not expire, so the flow may wait again
    }
    TimePoint& catches_up = claim.path != 0 ? path.catches_up : waiter.catches_up;
    if (const TimePoint began = std::exchange(waiter.blocked_since, never); began != never) {
        context_.counters.add(counter::wait_expired, wait.began != never && !is_forced);
        catches_up = std::max(catches_up, now + (now - began));
    }
    return is_forced ? now : waiter.arrived + (catches_up - waiter.arrived) / 2;
}

// Each datagram may become many pieces, so only a few leave in one walk. The limit grows with the
// arrivals, so that the queue still drains.
void HoldQueue::take_due() noexcept {
    constexpr size_t few = 32;
    const size_t most = few + 2 * std::min(std::exchange(frames_added_, 0), Burst::max_received);
    const TimePoint now = context_.now;
    next_due_ = never;
    ++pass_;
    std::erase_if(waiting_, [&](Waiter& waiter) {
        PathEntry& path = paths_[waiter.claim.path];
        if (waiter.claim.path != 0 && path.blocked_in_pass == pass_) {
            return false;
        }
        const bool is_overfull = frames_waiting_ > max_frames_;
        const TimePoint due = departure_of(waiter, is_overfull || !context_.receiving);
        if (due > now || (leaving_.count >= most && !is_overfull)) {
            path.blocked_in_pass = pass_;
            next_due_ = std::min(next_due_, due);
            return false;
        }
        // Time in the queue must not count as a pause of the flow. If the datagram needs no help
        // after all, make sure that the next one which does is reported.
        const bool needs_help = waiter.claim.demand.needs_help(peers_[waiter.claim.peer].view);
        path.used = Moment{now};
        path.helped = needs_help ? path.used : path.helped;
        path.has_reported_help = path.has_reported_help && needs_help;
        path.held -= waiter.claim.path != 0;
        frames_waiting_ -= waiter.frames.count;
        count_excess(waiter, -1);
        leaving_.append(waiter.frames);
        return true;
    });
}

size_t HoldQueue::leave(Packets room) noexcept {
    if (next_due_ <= context_.now || (!context_.receiving && has_packets())) {
        take_due();
    }
    const size_t count = std::min(room.size(), leaving_.count);
    for (Packet*& slot : room.first(count)) {
        slot = &leaving_.pop();
    }
    return count;
}

}  // namespace surplus::nodes

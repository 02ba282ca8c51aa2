#include "nodes/endpoint/hold_queue.hpp"

namespace surplus::nodes {

void HoldQueue::hold(Index path, Frames frames, bool until_settled) noexcept {
    paths_[path].wait = HoldState::held;
    frames_waiting_ += frames.count;
    waiting_.push_back({frames, context_.now + timeout_, path, until_settled});
}

void HoldQueue::give_up(Frames frames) noexcept {
    while (frames.count != 0) {
        Packet& packet = frames.pop();
        packet.ingress = no_port_id;
        leaving_.append(Frames::of(packet));
    }
}

void HoldQueue::review(TimePoint now) noexcept {
    paths_.close_expired([&](Index path) {
        if (end_wait(path)) {
            release_ended();
        }
    });
    // Each round passes over the whole queue, so it takes twice as many as the one before.
    for (size_t oldest = 1; frames_waiting_ > max_frames_; oldest *= 2) [[unlikely]] {
        for (const Waiter& waiter : std::span{waiting_}.first(std::min(oldest, waiting_.size()))) {
            context_.counters.add(counter::wait_room_full, end_wait(waiter.path));
        }
        release_ended();
    }

    const u32 generation = paths_.table().generation.load(std::memory_order_acquire);
    if (std::exchange(generation_seen_, generation) == generation &&
        (waiting_.empty() || now < waiting_.front().deadline)) {
        return;
    }
    // A flow's wait ends for all its datagrams at once, which keeps them in order.
    for (const Waiter& waiter : waiting_) {
        const bool known = paths_.view(waiter.path).is_decided(waiter.until_settled);
        if ((known || now >= waiter.deadline) && end_wait(waiter.path)) {
            context_.counters.add(counter::wait_expired, !known);
        }
    }
    release_ended();
}

/// Returns whether the path was waiting.
bool HoldQueue::end_wait(Index path) noexcept {
    const bool was_waiting = paths_[path].wait == HoldState::held;
    paths_[path].wait = HoldState::released;
    paths_.note_wait_ended(path);
    return was_waiting;
}

void HoldQueue::release_ended() noexcept {
    std::erase_if(waiting_, [&](const Waiter& waiter) {
        const bool ended = paths_[waiter.path].wait == HoldState::released;
        if (ended) {
            frames_waiting_ -= waiter.frames.count;
            leaving_.append(waiter.frames);
        }
        return ended;
    });
}

size_t HoldQueue::leave(Packets room) noexcept {
    const size_t count = std::min(room.size(), leaving_.count);
    for (Packet*& slot : room.first(count)) {
        slot = &leaving_.pop();
    }
    return count;
}

}  // namespace surplus::nodes

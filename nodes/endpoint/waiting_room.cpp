#include "nodes/endpoint/waiting_room.hpp"

namespace surplus::nodes {

void WaitingRoom::hold(Index path, Frames frames, bool until_settled) noexcept {
    paths_[path].wait = PathUse::Wait::does;
    frames_waiting_ += frames.count;
    waiting_.push_back({frames, context_.now + patience_, path, until_settled});
}

void WaitingRoom::give_up(Frames frames) noexcept {
    while (frames.count != 0) {
        Packet& packet = frames.pop();
        packet.ingress = no_port;
        leaving_.append(Frames::of(packet));
    }
}

void WaitingRoom::review(Time now) noexcept {
    paths_.close_expired([&](Index path) {
        if (std::exchange(paths_[path].wait, PathUse::Wait::did) == PathUse::Wait::does) {
            release_ended();
        }
    });
    // Each round passes over the whole room, so it takes twice as many as the one before.
    for (size_t oldest = 1; frames_waiting_ > max_frames_; oldest *= 2) [[unlikely]] {
        for (const Waiter& waiter : std::span{waiting_}.first(std::min(oldest, waiting_.size()))) {
            context_.counters.add(
                Counter::wait_room_full,
                std::exchange(paths_[waiter.path].wait, PathUse::Wait::did) == PathUse::Wait::does);
        }
        release_ended();
    }

    const u32 news = paths_.news();
    if (std::exchange(news_seen_, news) == news &&
        (waiting_.empty() || now < waiting_.front().deadline)) {
        return;
    }
    // A flow's wait ends for all its datagrams at once, which keeps them in order.
    for (const Waiter& waiter : waiting_) {
        const PathView view = paths_.view(waiter.path);
        const bool known =
            view.peer == PathView::Peer::silent ||
            (view.peer == PathView::Peer::answers && (view.settled || !waiter.until_settled));
        if (PathUse& use = paths_[waiter.path];
            use.wait == PathUse::Wait::does && (known || now >= waiter.deadline)) {
            use.wait = PathUse::Wait::did;
            context_.counters.add(Counter::wait_expired, !known);
        }
    }
    release_ended();
}

void WaitingRoom::release_ended() noexcept {
    std::erase_if(waiting_, [&](const Waiter& waiter) {
        const bool ended = paths_[waiter.path].wait == PathUse::Wait::did;
        if (ended) {
            frames_waiting_ -= waiter.frames.count;
            leaving_.append(waiter.frames);
        }
        return ended;
    });
}

size_t WaitingRoom::leave(Packets room) noexcept {
    const size_t count = std::min(room.size(), leaving_.count);
    for (Packet*& slot : room.first(count)) {
        slot = &leaving_.pop();
    }
    return count;
}

}  // namespace surplus::nodes

#pragma once

#include <chrono>
#include <functional>
#include <map>

#include "os/handle.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// Calls back when file descriptors are ready. Callbacks may add and remove any watch.
class EventLoop : Pinned {
public:
    using Callback = std::function<void()>;

    /// `events` are those of `poll`. Replaces any earlier watch on `fd`.
    void watch(int fd, short events, Callback callback);
    void forget(int fd) { watches_.erase(fd); }
    /// Ignores a watched `fd` for a while, since it stays ready and cannot be served yet.
    void pause(int fd, Duration length);

    /// Waits for at most `timeout`, and serves what is ready for up to a millisecond, so that many
    /// busy clients cannot hold up the caller's timers. The next call goes on from there.
    /// Returns whether all that was ready has been served.
    bool run_once(std::chrono::nanoseconds timeout);

private:
    struct Watch {
        short events;
        Callback callback;
        TimePoint paused_until{};
    };

    std::map<int, Watch> watches_;
    int first_fd_ = 0;  // of the next round
};

}  // namespace surplus

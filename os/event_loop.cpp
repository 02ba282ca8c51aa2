#include "os/event_loop.hpp"

#include <algorithm>
#include <thread>
#include <vector>

#include <poll.h>

#include "os/clock.hpp"
#include "os/error.hpp"

namespace surplus {
namespace {

void await_events(std::vector<pollfd>& polled, Duration timeout) {
    const timespec limit = to_timespec(timeout);
    if (ppoll(polled.data(), polled.size(), &limit, nullptr) >= 0 || errno == EINTR) {
        return;
    }
    if (errno != EINVAL) {
        fail("cannot wait for events");
    }
    // Linux polls no more descriptors at once than the limit, which another process has lowered.
    std::this_thread::sleep_for(std::min<Duration>(timeout, std::chrono::milliseconds{10}));
    for (pollfd& each : polled) {
        poll(&each, 1, 0);
    }
}

}  // namespace

void EventLoop::watch(int fd, short events, Callback callback) {
    watches_[fd] = {events, std::move(callback)};
}

void EventLoop::pause(int fd, Duration length) {
    watches_.at(fd).paused_until = steady_now() + length;
}

bool EventLoop::run_once(std::chrono::nanoseconds timeout) {
    std::vector<pollfd> polled;
    polled.reserve(watches_.size());
    const TimePoint now = steady_now();
    for (const auto& [fd, watch] : watches_) {
        if (now < watch.paused_until) {
            timeout = std::min(timeout, watch.paused_until - now);
        } else {
            polled.push_back({fd, watch.events, 0});
        }
    }
    await_events(polled, timeout);
    std::ranges::rotate(
        polled, std::ranges::lower_bound(polled, std::exchange(first_fd_, 0), {}, &pollfd::fd));
    const auto end = steady_now() + std::chrono::milliseconds{1};
    for (const pollfd& each : polled) {
        if (const auto watch = watches_.find(each.fd);
            each.revents != 0 && watch != watches_.end()) {
            Callback{watch->second.callback}();  // a copy, since it may remove its own watch
            if (steady_now() > end) {
                first_fd_ = each.fd + 1;
                return false;
            }
        }
    }
    return true;
}

}  // namespace surplus

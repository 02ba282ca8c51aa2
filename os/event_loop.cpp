#include "os/event_loop.hpp"

#include <algorithm>
#include <vector>

#include <poll.h>

#include "os/clock.hpp"
#include "os/error.hpp"

namespace surplus {

void EventLoop::watch(int fd, short events, Callback callback) {
    watches_[fd] = {events, std::move(callback)};
}

bool EventLoop::run_once(std::chrono::nanoseconds timeout) {
    std::vector<pollfd> polled;
    polled.reserve(watches_.size());
    for (const auto& [fd, watch] : watches_) {
        polled.push_back({fd, watch.events, 0});
    }
    const timespec limit = to_timespec(timeout);
    if (ppoll(polled.data(), polled.size(), &limit, nullptr) < 0 && errno != EINTR) {
        fail("cannot wait for events");
    }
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

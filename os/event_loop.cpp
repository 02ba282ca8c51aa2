#include "os/event_loop.hpp"

#include <vector>

#include <poll.h>

#include "os/clock.hpp"
#include "os/error.hpp"

namespace surplus {

void EventLoop::watch(int fd, short events, Callback callback) {
    watches_[fd] = {events, std::move(callback)};
}

void EventLoop::run_once(std::chrono::nanoseconds timeout) {
    std::vector<pollfd> polled;
    polled.reserve(watches_.size());
    for (const auto& [fd, watch] : watches_) {
        polled.push_back({fd, watch.events, 0});
    }
    const timespec limit = to_timespec(timeout);
    if (ppoll(polled.data(), polled.size(), &limit, nullptr) < 0 && errno != EINTR) {
        fail("cannot wait for events");
    }
    for (const pollfd& each : polled) {
        if (const auto watch = watches_.find(each.fd);
            each.revents != 0 && watch != watches_.end()) {
            Callback{watch->second.callback}();  // a copy, since it may remove its own watch
        }
    }
}

}  // namespace surplus

#pragma once

#include <chrono>
#include <functional>
#include <thread>

namespace surplus {

/// Keeps asking Linux for what it announces late or never, such as an interface's statistics.
///
/// Each such question takes the kernel's routing lock, which a routing daemon can hold for tens of
/// milliseconds. So they are asked on a thread of their own, and the control core's timers go on.
/// Make one only once signals are blocked, since its thread inherits that.
class Poller {
public:
    /// `poll` returns how long to wait until the next call. If it throws, it is tried again.
    explicit Poller(std::function<std::chrono::milliseconds()> poll);

private:
    std::jthread thread_;
};

}  // namespace surplus

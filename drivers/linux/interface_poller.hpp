#pragma once

#include <atomic>
#include <thread>

#include "drivers/linux/interface.hpp"

namespace surplus {

/// Keeps asking an interface's driver for what Linux announces late or never.
///
/// Each such question takes the kernel's routing lock, which a routing daemon can hold for tens of
/// milliseconds. So they are asked on a thread of their own, and the control core's timers go on.
class InterfacePoller : Pinned {
public:
    explicit InterfacePoller(const Interface& interface);

    /// From the first call on, the driver is asked every 25 ms.
    bool has_carrier() const noexcept {
        is_urgent_ = true;
        return has_carrier_;
    }

    u16 receive_queues() const noexcept { return receive_queues_; }

private:
    void run(const std::stop_token& stop);

    const Interface& interface_;
    std::atomic<bool> has_carrier_;
    std::atomic<u16> receive_queues_;
    mutable std::atomic<bool> is_urgent_ = false;
    std::jthread thread_;
};

}  // namespace surplus

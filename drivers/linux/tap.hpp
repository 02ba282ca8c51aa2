#pragma once

#include <deque>

#include "drivers/linux/batch_io.hpp"
#include "drivers/linux/interface.hpp"
#include "drivers/port.hpp"

namespace surplus {

Fd open_tun();
/// Makes the tap, or opens one that is there. Returns its name, in which the kernel fills in "%d".
std::string attach_tap(const Fd& tun, std::string_view name);

/// A tap interface that only hands frames between BPF programs and the process, and ends with the
/// process. DPDK's `net_tap` has no descriptor to sleep on, and an MTU of at most 1504.
class Tap : Pinned {
public:
    Tap();

    const Interface& interface() const noexcept { return interface_; }
    int fd() const noexcept { return fd_.get(); }
    /// Brings it up again if someone has taken it down. Throws if it is gone.
    void keep_up() const;

    /// Gives each worker a way to send. The first also receives.
    void start(unsigned workers);
    size_t receive(Packets room, Context& context) noexcept;
    /// Takes over the front of `packets`, and returns how many.
    size_t send(u16 queue, Packets packets) noexcept;

    /// Frames that the kernel has refused.
    u64 refused() const noexcept { return refused_.load(std::memory_order_relaxed); }

private:
    Fd fd_;
    Interface interface_;
    std::deque<BatchIo> queues_;
    size_t expected_ = 1;  // frames at the next `receive`
    std::atomic<u64> refused_ = 0;
};

}  // namespace surplus

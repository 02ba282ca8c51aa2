#pragma once

#include "drivers/linux/batch_io.hpp"
#include "drivers/linux/interface.hpp"
#include "drivers/port.hpp"

namespace surplus {

Fd open_tun();
/// Makes the tap, or opens one that is there. Returns its name, in which the kernel fills in "%d".
/// `flags` are those of `TUNSETIFF`, beyond a plain tap's.
std::string attach_tap(const Fd& tun, std::string_view name, int flags = 0);

/// A tap interface that only hands frames between BPF programs and the process, and ends with the
/// process. DPDK's `net_tap` has no descriptor to sleep on, and an MTU of at most 1504.
class Tap : Pinned {
public:
    static constexpr std::string_view name_prefix = "surplus";

    struct Options {
        int flags = 0;
        size_t queues = 1;
        int ring_size = 8192;
    };

    explicit Tap(Options options);

    const Interface& interface() const noexcept { return interface_; }
    int fd(size_t queue = 0) const noexcept { return queues_[queue].get(); }
    /// Brings it up again if someone has taken it down. Throws if it is gone.
    void keep_up() const;

private:
    std::string open_queues(const Options& options);

    std::vector<Fd> queues_;
    Interface interface_;
    int ring_size_;
};

/// Receives from one of a tap's queues.
class TapReader : Pinned {
public:
    /// The kernel puts a header of `skipped` bytes before each frame.
    explicit TapReader(int fd, size_t skipped = 0) noexcept : io_(fd), skipped_(skipped) {}

    size_t receive(Packets room, Context& context) noexcept;

private:
    BatchIo io_;
    size_t skipped_;
    size_t expected_ = 1;  // frames at the next `receive`
};

}  // namespace surplus

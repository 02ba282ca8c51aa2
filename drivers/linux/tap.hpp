#pragma once

#include "drivers/linux/interface.hpp"
#include "drivers/port.hpp"

namespace surplus {

/// A tap interface that only hands frames between BPF programs and the process, and ends with the
/// process. DPDK's `net_tap` has no descriptor to sleep on, and an MTU of at most 1504.
class Tap : Pinned {
public:
    Tap();

    const Interface& interface() const noexcept { return interface_; }
    int fd() const noexcept { return fd_.get(); }
    /// Brings it up again if someone has taken it down. Throws if it is gone.
    void keep_up() const;

    size_t receive(Packets room, Context& context) noexcept;
    /// Any worker may send.
    Port::Sent send(Packets packets) noexcept;

private:
    Fd fd_;
    Interface interface_;
};

}  // namespace surplus

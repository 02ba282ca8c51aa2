#pragma once

#include <atomic>

#include <sys/eventfd.h>

#include "os/error.hpp"
#include "os/handle.hpp"

namespace surplus {

/// Wakes a thread that sleeps in `poll`, and costs no system call while that thread is awake.
///
/// The sleeper calls `arm`, looks for work once more, sleeps on `fd`, and calls `disarm`. Others
/// publish their work and then call `ring`.
class Doorbell {
public:
    int fd() const noexcept { return fd_.get(); }

    void arm() noexcept { armed_.exchange(true); }

    /// `readable` is what `poll` said of `fd`.
    void disarm(bool readable) noexcept {
        armed_.exchange(false);
        if (eventfd_t ignored = 0; readable) {
            eventfd_read(fd_.get(), &ignored);
        }
    }

    void ring() noexcept {
        if (armed_.exchange(false)) {
            eventfd_write(fd_.get(), 1);
        }
    }

private:
    Fd fd_{check(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "cannot create an eventfd")};
    // In a cache line of its own, since other cores write it.
    alignas(64) std::atomic<bool> armed_ = false;
};

}  // namespace surplus

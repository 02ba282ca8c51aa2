#pragma once

#include <csignal>

#include <sys/signalfd.h>

#include "os/error.hpp"
#include "os/handle.hpp"

namespace surplus {

/// Turns signals into reads. Threads inherit the blocking, so this comes before any are started.
class Signals {
public:
    Signals(std::initializer_list<int> numbers) {
        sigset_t set;
        sigemptyset(&set);
        for (const int number : numbers) {
            sigaddset(&set, number);
        }
        pthread_sigmask(SIG_BLOCK, &set, nullptr);
        fd_ = Fd{check(signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK), "cannot catch signals")};
    }

    int fd() const noexcept { return fd_.get(); }

    /// The next pending signal, or 0.
    int take() noexcept {
        signalfd_siginfo info{};
        return read(fd_.get(), &info, sizeof info) > 0 ? static_cast<int>(info.ssi_signo) : 0;
    }

private:
    Fd fd_;
};

}  // namespace surplus

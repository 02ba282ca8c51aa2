#pragma once

#include <chrono>

#include <fmt/core.h>
#include <unistd.h>

#include "os/handle.hpp"

namespace surplus {

/// A bar on standard error, if that is a terminal, once the work has taken long enough to need one.
class ProgressBar : Pinned {
public:
    ~ProgressBar() { clear(); }

    /// `share` runs from 0 to 1; it is 0 while the total is unknown.
    void update(double share, unsigned long frames) {
        constexpr size_t width = 40;
        if (enabled_ && Steady::now() >= next_) {
            next_ = Steady::now() + interval;
            shown_ = true;
            fmt::print(stderr, "\r[{:<{}}] {:3.0f}%  {} frames",
                       std::string(static_cast<size_t>(std::min(share, 1.0) * width), '#'), width,
                       share * 100, frames);
        }
    }

    /// Makes way for other output.
    void clear() noexcept {
        if (std::exchange(shown_, false)) {
            std::fputs("\r\033[K", stderr);
        }
    }

private:
    using Steady = std::chrono::steady_clock;
    static constexpr std::chrono::milliseconds interval{100};

    bool enabled_ = isatty(STDERR_FILENO) != 0;
    bool shown_ = false;
    Steady::time_point next_ = Steady::now() + interval;
};

}  // namespace surplus

#pragma once

#include <algorithm>
#include <chrono>
#include <ctime>

namespace surplus {

/// CLOCK_MONOTONIC
inline std::chrono::nanoseconds steady_now() noexcept {
    return std::chrono::steady_clock::now().time_since_epoch();
}

inline timespec to_timespec(std::chrono::nanoseconds duration) noexcept {
    const auto count = std::max<std::chrono::nanoseconds::rep>(duration.count(), 0);
    return {count / std::nano::den, count % std::nano::den};
}

}  // namespace surplus

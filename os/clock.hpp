#pragma once

#include <algorithm>
#include <chrono>
#include <ctime>

#include "util/time_point.hpp"

namespace surplus {

/// CLOCK_MONOTONIC
inline TimePoint steady_now() noexcept {
    return TimePoint{std::chrono::steady_clock::now().time_since_epoch()};
}

/// CLOCK_REALTIME, whose origin is 1970.
inline TimePoint system_now() noexcept {
    return TimePoint{std::chrono::system_clock::now().time_since_epoch()};
}

inline timespec to_timespec(Duration duration) noexcept {
    const auto count = std::max<Duration::rep>(duration.count(), 0);
    return {count / std::nano::den, count % std::nano::den};
}

}  // namespace surplus

#pragma once

#include <chrono>

namespace surplus {

using Duration = std::chrono::nanoseconds;

/// An instant, as the time since an origin of the caller's choice. This layer reads no clock.
using Time = std::chrono::nanoseconds;

inline constexpr Time never = Time::max();

}  // namespace surplus

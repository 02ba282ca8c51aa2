#pragma once

#include <surplus/types.hpp>

namespace surplus {

/// An instant, as the time since an origin of the caller's choice. Released headers fix it as the
/// same type as a `Duration`, so `protocol/` keeps it, and the layers above use `TimePoint`.
using Time = std::chrono::nanoseconds;

inline constexpr Time never = Time::max();

}  // namespace surplus

#pragma once

#include "util/time.hpp"

namespace surplus {

/// An instant on the pipeline's clock, or on that of its capture files. A duration does not convert
/// to one, and two cannot be added.
class TimePoint {
public:
    constexpr TimePoint() noexcept = default;
    constexpr explicit TimePoint(Time since_origin) noexcept : time_(since_origin) {}

    static constexpr TimePoint min() noexcept { return TimePoint{Time::min()}; }
    /// Later than any deadline.
    static constexpr TimePoint max() noexcept { return TimePoint{never}; }

    constexpr Duration since_origin() const noexcept { return time_; }
    /// For the functions of `protocol/`.
    constexpr operator Time() const noexcept { return time_; }

    constexpr TimePoint operator+(Duration span) const noexcept { return TimePoint{time_ + span}; }
    constexpr TimePoint operator-(Duration span) const noexcept { return TimePoint{time_ - span}; }
    constexpr Duration operator-(TimePoint other) const noexcept { return time_ - other.time_; }
    void operator+(TimePoint) const = delete;
    constexpr auto operator<=>(const TimePoint&) const = default;

private:
    Time time_{};
};

}  // namespace surplus

#pragma once

#include <surplus/types.hpp>

namespace surplus {

/// An instant on a clock of the caller's choice: the pipeline's, the system's, or that of a capture
/// file. Neither it nor a duration converts to the other, and two instants cannot be added.
class TimePoint {
public:
    constexpr TimePoint() noexcept = default;
    constexpr explicit TimePoint(Duration since_origin) noexcept : since_origin_(since_origin) {}

    static constexpr TimePoint min() noexcept { return TimePoint{Duration::min()}; }

    constexpr Duration since_origin() const noexcept { return since_origin_; }

    constexpr TimePoint& operator+=(Duration span) noexcept { return *this = *this + span; }
    constexpr TimePoint operator+(Duration span) const noexcept {
        return TimePoint{since_origin_ + span};
    }
    constexpr TimePoint operator-(Duration span) const noexcept {
        return TimePoint{since_origin_ - span};
    }
    constexpr Duration operator-(TimePoint other) const noexcept {
        return since_origin_ - other.since_origin_;
    }
    constexpr auto operator<=>(const TimePoint&) const = default;

private:
    Duration since_origin_{};
};

/// Later than any deadline.
inline constexpr TimePoint never{Duration::max()};

}  // namespace surplus

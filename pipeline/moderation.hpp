#pragma once

#include <utility>

#include "util/bytes.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// Interrupt moderation, for a worker that shares its processor. At a high rate, a wake-up for each
/// packet costs more than the packet does, so the worker pauses to let a batch gather.
class Moderation {
public:
    static constexpr Duration pause = std::chrono::microseconds{150};

    /// Call before each sleep. `received` counts all packets so far.
    bool should_pause(u64 received, TimePoint now) noexcept {
        constexpr Duration period = std::chrono::milliseconds{2};
        constexpr u64 full_batch = 32;  // this many in one period also count as a high rate
        const u64 batch = received - std::exchange(at_last_sleep_, received);
        if (const Duration passed = now - period_start_; passed >= period) {
            is_busy_ = (received - std::exchange(at_period_start_, received)) / (passed / period) >=
                       full_batch;
            period_start_ = now;
        }
        return is_busy_ && batch != 0 && batch < full_batch;
    }

private:
    u64 at_last_sleep_ = 0;
    u64 at_period_start_ = 0;
    TimePoint period_start_{};
    bool is_busy_ = false;
};

}  // namespace surplus

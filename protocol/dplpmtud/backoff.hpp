#pragma once

#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {

/// When a flow whose first probes went unanswered is probed again. There are at most eight probes
/// in the first minute, and then ever fewer.
class Backoff {
public:
    /// Call when the first `max_probes` probes have gone unanswered.
    void begin(TimePoint now, const Settings& settings) noexcept {
        attempts_ = max_probes;
        next_retry_ = now + retry_interval(max_probes - 1, settings.probe_timer);
    }

    /// For a flow with data to send: if a retry is due, returns its attempt number, from 0.
    std::optional<u8> take(TimePoint now, const Settings& settings) noexcept {
        if (now < next_retry_) {
            return std::nullopt;
        }
        next_retry_ = now + retry_interval(attempts_, settings.probe_timer);
        return std::exchange(
            attempts_, static_cast<u8>(attempts_ == UINT8_MAX ? attempts_ - 1 : attempts_ + 1));
    }

private:
    TimePoint next_retry_{};
    u8 attempts_ = 0;
};

}  // namespace surplus::dplpmtud

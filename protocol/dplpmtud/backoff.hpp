#pragma once

#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {

/// When a flow whose first probes went unanswered is probed again. There are at most eight probes
/// in the first minute, and then ever fewer.
class Backoff {
public:
    /// The first `max_probes` have gone unanswered.
    void begin(TimePoint now, const Settings& settings) noexcept {
        attempts_ = max_probes;
        next_retry_ = now + retry_interval(max_probes - 1, settings.probe_timer);
    }

    /// For a flow that has data to send: the number of the probe that it may send now, from 0.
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

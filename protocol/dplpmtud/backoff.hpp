#pragma once

#include "protocol/dplpmtud/machine.hpp"

namespace surplus::dplpmtud {

/// When there was last a reason to think that a silent peer has come up.
struct PeerActivity {
    TimePoint traffic =
        TimePoint::min();  ///< Its site spoke after a pause, with or without options.
    TimePoint option = TimePoint::min();   ///< It sent a probe or another option itself.
    TimePoint request = TimePoint::min();  ///< The operator asked for probes.
};

/// When a silent peer is probed again. A host that has no UDP options sees each probe as an empty
/// datagram, so there are at most eight in the first minute, and then ever fewer.
class Backoff {
public:
    enum class Retry : u8 {
        none,
        one_probe,
        early_probe,  ///< The next one, brought forward. Those after it stay where they were.
        start_again,
    };

    /// The first `max_probes` have gone unanswered.
    void begin(TimePoint now, const Settings& settings) noexcept {
        attempts_ = max_probes;
        last_retry_ = now;
        next_retry_ = now + retry_interval(max_probes - 1, settings.probe_timer);
        was_early_ = false;
    }

    /// For a flow that has data to send. Silence that nobody has asked about for `lifetime` is
    /// forgotten.
    Retry next_retry(TimePoint now, const PeerActivity& activity, const Settings& settings,
                     Duration lifetime) noexcept {
        // A peer may send options over a path that drops ours, so these get ever rarer too.
        const Duration pause =
            retry_interval(static_cast<u8>(restarts_ + max_probes - 2), settings.probe_timer);
        if (activity.request > last_retry_ || now > forgotten_at(lifetime) ||
            (activity.option > last_retry_ && now >= last_retry_ + pause)) {
            restarts_ =
                static_cast<u8>(activity.request > last_retry_ ? 0 : std::min(restarts_ + 1, 99));
            last_retry_ = now;
            return Retry::start_again;
        }
        const bool is_early = now < next_retry_;
        if (is_early && (was_early_ || activity.traffic <= last_retry_ || !may_be_early(now))) {
            return Retry::none;
        }
        was_early_ = is_early;
        last_retry_ = now;
        next_retry_ = std::max(now, next_retry_) + retry_interval(attempts_, settings.probe_timer);
        attempts_ = static_cast<u8>(attempts_ == UINT8_MAX ? attempts_ - 1 : attempts_ + 1);
        return is_early ? Retry::early_probe : Retry::one_probe;
    }

    /// When `next_retry` will start again whatever the peer does.
    TimePoint forgotten_at(Duration lifetime) const noexcept { return next_retry_ + lifetime; }

    /// The number of the latest probe, from 0.
    u8 attempt() const noexcept { return static_cast<u8>(attempts_ - 1); }

private:
    /// The ninth probe is due just after the first minute, and must not move into it.
    bool may_be_early(TimePoint now) const noexcept {
        return attempts_ != 8 || now >= next_retry_ - std::chrono::seconds{3};
    }

    TimePoint next_retry_{};
    TimePoint last_retry_{};
    u8 attempts_ = 0;
    u8 restarts_ = 0;
    bool was_early_ = false;
};

}  // namespace surplus::dplpmtud

#pragma once

#include "protocol/dplpmtud/search.hpp"
#include "util/time_point.hpp"

namespace surplus::dplpmtud {

/// Decides when the size in use is probed again, and when it has failed (RFC 8899 §4.3).
///
/// A check lasts `max_probes` PROBE_TIMERs. Each round but the first sends two probes, so that
/// random loss is rarely taken for a black hole, and a real one is found just as soon.
class BlackHoleDetector {
public:
    /// The size is known to work, and need not be checked before `due`.
    void rest_until(TimePoint due) noexcept {
        due_ = due;
        sent_ = 0;
        urgent_ = false;
    }

    /// Checks at `now`, whether or not data flows.
    void suspect(TimePoint now) noexcept {
        if (!checking()) {
            due_ = now;
            urgent_ = true;
        }
    }

    bool checking() const noexcept { return urgent_ || sent_ != 0; }
    TimePoint due() const noexcept { return due_; }
    /// How many probes of this check have gone unanswered, once it is due.
    u8 unanswered() const noexcept { return sent_; }
    bool failed() const noexcept { return sent_ == 2 * max_probes - 1; }

    void probe_sent(TimePoint now, Duration probe_timer) noexcept {
        // The second probe of a round follows as soon as pacing allows, and ends it.
        due_ = sent_ == 0 ? now + probe_timer : sent_ % 2 == 1 ? now : due_ + probe_timer;
        ++sent_;
    }

private:
    TimePoint due_ = never;
    u8 sent_ = 0;
    bool urgent_ = false;
};

}  // namespace surplus::dplpmtud

#pragma once

#include <algorithm>
#include <utility>

#include "util/bytes.hpp"
#include "util/time_point.hpp"

namespace surplus::dplpmtud {

/// Limits the packet size between a check's first timeout and its result.
///
/// Each timeout triggers another probe, at the size that `Step` names. After the first, data is
/// sent at the base size, which costs only more pieces. After the third the peer may be gone, so no
/// size is usable. Any answer makes its probe's size usable for now.
class Fallback {
public:
    /// The action after each consecutive timeout.
    enum class Step : u8 { same_size, base, least, base_again, final_wait, give_up };

    /// When the awaited answer times out.
    TimePoint due() const noexcept { return due_; }
    /// Whether an answer has been overdue, and none has come since.
    bool has_timeouts() const noexcept { return timeouts_ != 0; }
    /// The largest usable size, or 0 if there is none.
    u16 limit() const noexcept { return limit_; }
    bool is_clear() const noexcept { return limit_ == unlimited; }
    /// Whether the peer seems to answer only once a second, so that probes must be rarer.
    bool peer_is_slow() const noexcept { return false_alarms_ >= 2; }

    void expect_answer_by(TimePoint due) noexcept { due_ = std::min(due_, due); }

    /// The caller sends the step's probe, and then calls `expect_answer_by`.
    Step on_timeout(u16 base) noexcept {
        const auto step = static_cast<Step>(timeouts_++);
        limit_ = step < Step::least ? std::min(limit_, base) : 0;
        due_ = never;
        return step;
    }

    /// A probe of less than the size in use was answered.
    void on_answer(u16 size) noexcept {
        if (has_timeouts()) {
            limit_ = std::max(limit_, size);
        }
        end_wait();
    }

    /// A probe of the size in use was answered. `decays` also forgets one false alarm.
    void clear(bool decays) noexcept {
        false_alarms_ = static_cast<u8>(false_alarms_ - (decays && false_alarms_ != 0));
        limit_ = unlimited;
        end_wait();
    }

    /// Call for every answer. Two in quick succession show that the peer is not rate-limited.
    void time_answer(u16 millisecond) noexcept {
        constexpr u16 quick = 800;
        if (static_cast<u16>(millisecond - std::exchange(answer_millisecond_, millisecond)) <
            quick) {
            false_alarms_ = 0;
        }
    }

    /// The size in use has changed, or the peer is gone.
    void reset() noexcept {
        timeouts_ = 0;
        clear(false);
    }

private:
    static constexpr u16 unlimited = UINT16_MAX;

    void end_wait() noexcept {
        if (timeouts_ > static_cast<u8>(Step::final_wait)) {
            false_alarms_ = std::min<u8>(false_alarms_ + 1, 3);
        }
        due_ = never;
        timeouts_ = 0;
    }

    TimePoint due_ = never;
    u16 limit_ = unlimited;
    u16 answer_millisecond_ = 0;
    u8 timeouts_ = 0;
    u8 false_alarms_ = 0;
};

}  // namespace surplus::dplpmtud

#pragma once

#include <algorithm>

#include "util/bytes.hpp"
#include "util/time_point.hpp"

namespace surplus {

struct Rate {
    Duration interval;  ///< Between events, in the long run.
    Duration credit;    ///< How far ahead of that a burst may get.

    static constexpr Rate per_second(u64 events, u64 burst) noexcept {
        const Duration interval{std::nano::den / std::max<u64>(events, 1)};
        return {interval, interval * (std::max<u64>(burst, 1) - 1)};
    }
};

/// A token bucket in one word: the time at which it will be full again. Zeroed, it is full.
class TokenBucket {
public:
    bool allows(const Rate& rate, TimePoint now) const noexcept { return next(rate) <= now; }
    TimePoint next(const Rate& rate) const noexcept { return full_at_ - rate.credit; }
    void spend(Duration cost, TimePoint now) noexcept { full_at_ = std::max(full_at_, now) + cost; }

    bool take(const Rate& rate, TimePoint now) noexcept {
        const bool allowed = allows(rate, now);
        if (allowed) {
            spend(rate.interval, now);
        }
        return allowed;
    }

private:
    TimePoint full_at_{};
};

}  // namespace surplus

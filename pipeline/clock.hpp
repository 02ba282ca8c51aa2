#pragma once

#include <rte_cycles.h>

#include "util/bytes.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// The time since the pipeline started, from the cycle counter. All cores share one.
class Clock {
public:
    TimePoint now() const noexcept { return at(rte_rdtsc()); }

    TimePoint at(u64 counter) const noexcept {
        __extension__ const auto cycles = static_cast<unsigned __int128>(counter - origin_);
        return TimePoint{Duration{static_cast<Duration::rep>(cycles * scale_ >> 32)}};
    }

private:
    u64 origin_ = rte_rdtsc();
    u64 scale_ = (u64{std::nano::den} << 32) / rte_get_tsc_hz();
};

}  // namespace surplus

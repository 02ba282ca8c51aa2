#pragma once

#include <rte_cycles.h>

#include "protocol/bytes.hpp"
#include "protocol/time.hpp"

namespace surplus {

/// The time since the pipeline started, from the cycle counter. All cores share one.
class Clock {
public:
    Time now() const noexcept { return at(rte_rdtsc()); }

    Time at(u64 counter) const noexcept {
        __extension__ const auto cycles = static_cast<unsigned __int128>(counter - origin_);
        return Time{static_cast<Time::rep>(cycles * scale_ >> 32)};
    }

private:
    u64 origin_ = rte_rdtsc();
    u64 scale_ = (u64{std::nano::den} << 32) / rte_get_tsc_hz();
};

}  // namespace surplus

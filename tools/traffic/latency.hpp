#pragma once

#include <numeric>

#include "util/bytes.hpp"
#include "util/relaxed.hpp"

namespace surplus {

/// Counts durations in buckets, to a precision of 1/32. One thread may add while others read.
class LatencyHistogram {
public:
    void add(Duration latency) noexcept {
        const auto value = static_cast<u64>(std::max(latency, Duration{}).count());
        const auto shift = static_cast<size_t>(std::bit_width(value >> (precision + 1)));
        counts_[(shift << precision) + (value >> shift)] += 1;
    }

    void add(const LatencyHistogram& other) noexcept {
        for (size_t bucket = 0; bucket < counts_.size(); ++bucket) {
            counts_[bucket] += other.counts_[bucket];
        }
    }

    u64 samples() const noexcept { return std::accumulate(counts_.begin(), counts_.end(), u64{0}); }

    /// The upper end of the bucket in which `share` of the samples is reached.
    Duration percentile(double share) const noexcept {
        const double wanted = share * static_cast<double>(samples());
        size_t bucket = 0;
        for (u64 seen = counts_[0]; static_cast<double>(seen) < wanted;) {
            seen += counts_[++bucket];
        }
        const size_t shift = std::max<size_t>(bucket >> precision, 1) - 1;
        return Duration{((bucket - (shift << precision) + 1) << shift) - 1};
    }

private:
    static constexpr size_t precision = 5;

    std::array<Relaxed<u64>, 64 << precision> counts_;
};

}  // namespace surplus

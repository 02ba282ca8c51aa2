#pragma once

#include <map>

#include "control/endpoint/endpoint_log.hpp"

namespace surplus {

/// One of a rule's counts, over all workers.
u64 total_of(const EndpointRule& rule, Relaxed<u64> RuleHits::* count) noexcept;

/// Draws conclusions from the rules' hits: that one is the wrong way round, or that a site which
/// was quiet has come up.
class RuleMonitor {
public:
    static constexpr Duration interval = std::chrono::milliseconds{500};

    /// Does nothing within `interval` of the last time.
    void poll(TimePoint now, const EndpointRules& rules, const Ports& ports,
              dplpmtud::PmtuCache& cache, EndpointLog& log);

private:
    struct Activity {
        u64 total = 0;
        TimePoint last = TimePoint::min();

        /// Returns whether the count has risen after a pause.
        bool resumes(u64 total_now, TimePoint now) noexcept;
    };

    struct Seen {
        Activity inbound;
        Activity options;
        bool is_hinted = false;
    };

    TimePoint next_poll_{};
    std::map<std::shared_ptr<WorkersHits>, Seen> seen_;
};

}  // namespace surplus

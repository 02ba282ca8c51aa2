#pragma once

#include <map>

#include "control/endpoint/endpoint_log.hpp"

namespace surplus {

/// Draws conclusions from the rules' hits: that one is the wrong way round, or that a site which
/// was quiet has come up.
class RuleMonitor {
public:
    static constexpr Duration interval = std::chrono::milliseconds{500};

    /// The time between polls with which every rule has its turn once in `interval`.
    static Duration step(const EndpointRules& rules) noexcept {
        return interval / ((std::max<size_t>(rules.all.size(), 1) - 1) / rules_per_poll + 1);
    }

    /// Looks at the next few rules. Does nothing within `step` of the last time.
    void poll(TimePoint now, const EndpointRules& rules, const Ports& ports,
              dplpmtud::PmtuCache& cache, EndpointLog& log);

private:
    static constexpr size_t rules_per_poll = 2048;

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

    using Key = std::weak_ptr<WorkersHits>;

    void forget_removed_rules();

    TimePoint next_poll_{};
    size_t next_rule_ = 0;
    std::map<Key, Seen, std::owner_less<>> seen_;  // only the rules that have had such packets
    Key next_to_check_;
};

}  // namespace surplus

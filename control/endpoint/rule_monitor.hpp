#pragma once

#include "control/endpoint/endpoint_log.hpp"

namespace surplus {

/// Warns of a rule that is the wrong way round, from the rules' hits.
class RuleMonitor {
public:
    static constexpr Duration interval = std::chrono::milliseconds{500};

    /// The time between polls with which every rule has its turn once in `interval`.
    static Duration step(const EndpointRules& rules) noexcept {
        return interval / ((std::max<size_t>(rules.all.size(), 1) - 1) / rules_per_poll + 1);
    }

    /// Looks at the next few rules. Does nothing within `step` of the last time.
    void poll(TimePoint now, const EndpointRules& rules, const Ports& ports, EndpointLog& log);

private:
    static constexpr size_t rules_per_poll = 2048;

    TimePoint next_poll_{};
    size_t next_rule_ = 0;
};

}  // namespace surplus

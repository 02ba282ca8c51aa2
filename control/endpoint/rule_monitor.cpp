#include "control/endpoint/rule_monitor.hpp"

namespace surplus {

u64 total_of(const EndpointRule& rule, Relaxed<u64> RuleHits::* count) noexcept {
    u64 total = 0;
    for (const RuleHits& hits : *rule.hits) {
        total += hits.*count;
    }
    return total;
}

bool RuleMonitor::Activity::resumes(u64 total_now, TimePoint now) noexcept {
    constexpr Duration pause = std::chrono::seconds{5};
    return std::exchange(total, total_now) != total_now && std::exchange(last, now) < now - pause;
}

void RuleMonitor::poll(TimePoint now, const EndpointRules& rules, const Ports& ports,
                       dplpmtud::PmtuCache& cache, EndpointLog& log) {
    if (now < next_poll_) {
        return;
    }
    next_poll_ = now + interval;
    std::erase_if(seen_, [](const auto& entry) { return entry.first.use_count() == 1; });
    size_t number = 0;
    for (const EndpointRule& rule : rules.all) {
        ++number;
        Seen& seen = seen_[rule.hits];
        const bool any_traffic = seen.inbound.resumes(total_of(rule, &RuleHits::inbound), now);
        const bool any_option =
            seen.options.resumes(total_of(rule, &RuleHits::inbound_with_options), now);
        if (any_traffic || any_option) {
            cache.on_traffic_after_pause(rule.remote, now);
        }
        if (!seen.is_hinted && total_of(rule, &RuleHits::reversed) != 0 &&
            seen.inbound.total + total_of(rule, &RuleHits::outbound) == 0) {
            seen.is_hinted = true;
            log.reversed_rule(number, rule, *ports[rule.inside]);
        }
    }
}

}  // namespace surplus

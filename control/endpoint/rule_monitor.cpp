#include "control/endpoint/rule_monitor.hpp"

#include "control/endpoint/rule_hits.hpp"

namespace surplus {

bool RuleMonitor::Activity::resumes(u64 total_now, TimePoint now) noexcept {
    constexpr Duration pause = std::chrono::seconds{5};
    return std::exchange(total, total_now) != total_now && std::exchange(last, now) < now - pause;
}

void RuleMonitor::forget_removed_rules() {
    auto entry = seen_.lower_bound(next_to_check_);
    for (size_t done = 0; done < rules_per_poll && entry != seen_.end(); ++done) {
        entry = entry->first.expired() ? seen_.erase(entry) : std::next(entry);
    }
    next_to_check_ = entry != seen_.end() ? entry->first : Key{};
}

void RuleMonitor::poll(TimePoint now, const EndpointRules& rules, const Ports& ports,
                       dplpmtud::PmtuCache& cache, EndpointLog& log) {
    if (now < next_poll_) {
        return;
    }
    next_poll_ = now + step(rules);
    forget_removed_rules();
    next_rule_ = next_rule_ < rules.all.size() ? next_rule_ : 0;
    const size_t end = std::min(next_rule_ + rules_per_poll, rules.all.size());
    while (next_rule_ < end) {
        const EndpointRule& rule = rules.all[next_rule_];
        const size_t number = ++next_rule_;
        const u64 inbound = total_of(rule, &RuleHits::inbound);
        const u64 reversed = total_of(rule, &RuleHits::reversed);
        if (inbound + reversed == 0) {
            continue;
        }
        Seen& seen = seen_[rule.hits];
        const bool any_traffic = seen.inbound.resumes(inbound, now);
        const bool any_option =
            seen.options.resumes(total_of(rule, &RuleHits::inbound_with_options), now);
        if (any_traffic || any_option) {
            cache.on_traffic_after_pause(rule.remote, now);
        }
        if (!seen.is_hinted && reversed != 0 &&
            inbound + total_of(rule, &RuleHits::outbound) == 0) {
            seen.is_hinted = true;
            log.reversed_rule(number, rule, *ports[rule.inside]);
        }
    }
}

}  // namespace surplus

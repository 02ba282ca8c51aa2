#include "control/endpoint/rule_monitor.hpp"

#include "control/endpoint/rule_hits.hpp"

namespace surplus {

void RuleMonitor::poll(TimePoint now, const EndpointRules& rules, const Ports& ports,
                       EndpointLog& log) {
    if (now < next_poll_) {
        return;
    }
    next_poll_ = now + step(rules);
    next_rule_ = next_rule_ < rules.all.size() ? next_rule_ : 0;
    const size_t end = std::min(next_rule_ + rules_per_poll, rules.all.size());
    while (next_rule_ < end) {
        const EndpointRule& rule = rules.all[next_rule_++];
        if (total_of(rule, &RuleHits::reversed) != 0 &&
            total_of(rule, &RuleHits::inbound) + total_of(rule, &RuleHits::outbound) == 0 &&
            !std::exchange(rule.hits->back().is_warned_of, true)) {
            log.reversed_rule(rule.number, rule, *ports[rule.inside]);
        }
    }
}

}  // namespace surplus

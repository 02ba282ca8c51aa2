#include "control/endpoint/rule_monitor.hpp"

#include "control/endpoint/rule_hits.hpp"

namespace surplus {

using namespace std::chrono_literals;

void RuleMonitor::Some::add(const EndpointRule& rule) {
    if (++count <= most_kept) {
        first.push_back(rule);
    }
}

void RuleMonitor::poll(TimePoint now, const EndpointRules& rules) {
    if (now < next_poll_) {
        return;
    }
    next_poll_ = now + step(rules);
    const size_t end = std::min(next_rule_ + rules_per_poll, rules.all.size());
    while (next_rule_ < end) {
        const std::span<const EndpointRule> rows = rows_from(rules, next_rule_);
        judge(rows, rules);
        next_rule_ += rows.size();
    }
    if (next_rule_ >= rules.all.size()) {
        findings_ = std::exchange(round_, {});
        next_rule_ = 0;
    }
}

void RuleMonitor::judge(std::span<const EndpointRule> rows, const EndpointRules& rules) {
    if (has_matched(rows)) {
        return;
    }
    const EndpointRule& rule = rows.front();
    const auto is_unreachable = [](const EndpointRule& row) {
        return row.hits->back().fruitless_prompts >= 2;
    };
    if (total_over(rows, &RuleHits::reversed) != 0) {
        return round_.reversed.add(rule);
    }
    if (rule.is_for_own_addresses && rule.remote == host_prefix(rule.remote.address) &&
        std::ranges::binary_search(rules.own_addresses, rule.remote.address)) {
        return round_.own_address.add(rule);
    }
    round_.idle.add(rule);
    if (std::ranges::all_of(rows, is_unreachable)) {
        round_.unreachable.add(rule);
    }
}

void RuleMonitor::start_again() noexcept {
    findings_ = round_ = {};
    next_poll_ = {};
    next_rule_ = 0;
}

void RuleMonitor::take(const report::Stranger& stranger, TimePoint now) {
    std::erase_if(sightings_, [&](const Sighting& each) {
        return each.last < now - 1min ||
               (stranger.is_answered && each.stranger.hosts == stranger.hosts);
    });
    const auto known = std::ranges::find(sightings_, stranger.hosts,
                                         [](const Sighting& each) { return each.stranger.hosts; });
    if (known != sightings_.end()) {
        known->last = now;
    } else if (!stranger.is_answered && sightings_.size() < most_kept) {
        sightings_.push_back({stranger, now, now});
    }
}

// A stranger is listed only after a second, since an endpoint behind this one may answer it.
std::vector<report::Stranger> RuleMonitor::strangers(TimePoint now,
                                                     const EndpointRules& rules) const {
    std::vector<report::Stranger> found;
    for (const auto& [stranger, first, last] : sightings_) {
        if (first <= now - 1s && last >= now - 1min &&
            rules.first_rule(stranger.inside, stranger.hosts.flow, false) == nullptr) {
            found.push_back(stranger);
        }
    }
    return found;
}

}  // namespace surplus

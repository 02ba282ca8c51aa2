#include "control/endpoint/rule_hits.hpp"

#include <numeric>
#include <tuple>

namespace surplus {
namespace {

auto traffic_of(const EndpointRule& rule) noexcept {
    return std::tie(rule.remote, rule.local, rule.ports.first, rule.ports.last, rule.inside,
                    rule.is_for_own_addresses);
}

}  // namespace

void allocate_hits(EndpointRules& rules, unsigned workers) {
    for (EndpointRule& rule : rules.all) {
        if (!rule.hits) {
            rule.hits = std::make_shared<WorkersHits>(workers + 2);
        }
    }
}

TrafficOrder traffic_order(const EndpointRules& rules) {
    TrafficOrder order(rules.all.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](u32 place) { return traffic_of(rules.all[place]); });
    return order;
}

void take_hits(EndpointRules& rules, const TrafficOrder& order, const EndpointRules& earlier,
               const TrafficOrder& earlier_order) {
    for (size_t at = 0, earlier_at = 0; at < order.size() && earlier_at < earlier_order.size();) {
        EndpointRule& rule = rules.all[order[at]];
        const EndpointRule& earlier_rule = earlier.all[earlier_order[earlier_at]];
        const std::strong_ordering relation = traffic_of(rule) <=> traffic_of(earlier_rule);
        if (std::is_eq(relation)) {
            rule.hits = earlier_rule.hits;
        }
        at += std::is_lteq(relation) ? 1 : 0;
        earlier_at += std::is_gteq(relation) ? 1 : 0;
    }
}

RuleHits& kernel_hits(const EndpointRule& rule) noexcept {
    return (*rule.hits)[rule.hits->size() - 2];
}

u64 total_of(const EndpointRule& rule, RuleCount count) noexcept {
    u64 total = 0;
    for (const RuleHits& hits : std::span{*rule.hits}.first(rule.hits->size() - 1)) {
        total += hits.*count;
    }
    return total;
}

u64 total_over(std::span<const EndpointRule> rows, RuleCount count) noexcept {
    u64 total = 0;
    for (const EndpointRule& row : rows) {
        total += total_of(row, count);
    }
    return total;
}

bool has_matched(std::span<const EndpointRule> rows) noexcept {
    return total_over(rows, &RuleHits::inbound) + total_over(rows, &RuleHits::outbound) != 0;
}

std::span<const EndpointRule> rows_from(const EndpointRules& rules, size_t place) noexcept {
    const std::span rest = std::span{rules.all}.subspan(place);
    return {rest.begin(), std::ranges::find_if(rest, [&](const EndpointRule& each) {
                return each.number != rest.front().number;
            })};
}

void clear_hits(const EndpointRules& rules) noexcept {
    for (const EndpointRule& rule : rules.all) {
        for (const auto count : {&RuleHits::outbound, &RuleHits::inbound, &RuleHits::reversed}) {
            rule.hits->back().*count = total_of(rule, count);
        }
    }
}

u64 total_since_clear(const EndpointRule& rule, RuleCount count) noexcept {
    return total_of(rule, count) - rule.hits->back().*count;
}

}  // namespace surplus

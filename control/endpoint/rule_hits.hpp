// The rules' counts, as the control core keeps them. After the workers' own, each rule has those of
// what has stayed in the kernel, and then its totals at the last `clear counters`.
#pragma once

#include "nodes/endpoint/rules.hpp"

namespace surplus {

using RuleCount = Relaxed<u64> RuleHits::*;

/// Gives counts to each rule that has none.
void allocate_hits(EndpointRules& rules, unsigned workers);

/// The rules' places, sorted by the traffic that they cover, and then by place.
using TrafficOrder = std::vector<u32>;
TrafficOrder traffic_order(const EndpointRules& rules);

/// Lets each rule go on with the counts of an earlier one for the same traffic, in linear time.
void take_hits(EndpointRules& rules, const TrafficOrder& order, const EndpointRules& earlier,
               const TrafficOrder& earlier_order);

RuleHits& kernel_hits(const EndpointRule& rule) noexcept;
/// One of a rule's counts, over all workers and the kernel.
u64 total_of(const EndpointRule& rule, RuleCount count) noexcept;
u64 total_over(std::span<const EndpointRule> rows, RuleCount count) noexcept;
/// The rule at `place`, and those behind it for the other addresses of its DNS name.
std::span<const EndpointRule> rows_from(const EndpointRules& rules, size_t place) noexcept;

/// Sets the zero for `total_since_clear`, and leaves the totals as they are.
void clear_hits(const EndpointRules& rules) noexcept;
u64 total_since_clear(const EndpointRule& rule, RuleCount count) noexcept;

}  // namespace surplus

// The rules' hit counts. Each rule has one `RuleHits` for each worker, then one for packets that
// stayed in the kernel, and then one with its totals at the last `clear counters`.
#pragma once

#include "nodes/endpoint/rules.hpp"

namespace surplus {

using RuleCount = Relaxed<u64> RuleHits::*;

/// Gives counts to each rule that has none.
void allocate_hits(EndpointRules& rules, unsigned workers);

/// The rules' positions, sorted by the traffic that they cover, and then by position.
using TrafficOrder = std::vector<u32>;
TrafficOrder traffic_order(const EndpointRules& rules);

/// Lets each rule inherit the counts of an earlier rule for the same traffic, in linear time.
void take_hits(EndpointRules& rules, const TrafficOrder& order, const EndpointRules& earlier,
               const TrafficOrder& earlier_order);

RuleHits& kernel_hits(const EndpointRule& rule) noexcept;
/// One of a rule's counts, over all workers and the kernel.
u64 total_of(const EndpointRule& rule, RuleCount count) noexcept;
u64 total_over(std::span<const EndpointRule> rows, RuleCount count) noexcept;
/// Whether any packet has matched one of these, in either direction.
bool has_matched(std::span<const EndpointRule> rows) noexcept;
/// The rule at `place`, and the following ones for the other addresses of its DNS name.
std::span<const EndpointRule> rows_from(const EndpointRules& rules, size_t place) noexcept;

/// Sets the baseline for `total_since_clear`. The totals themselves do not change.
void clear_hits(const EndpointRules& rules) noexcept;
u64 total_since_clear(const EndpointRule& rule, RuleCount count) noexcept;

}  // namespace surplus

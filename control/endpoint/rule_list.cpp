#include "control/endpoint/rule_list.hpp"

#include <fmt/core.h>

#include "os/error.hpp"

namespace surplus {
namespace {

auto selector_of(const RuleSpec& spec) noexcept {
    const EndpointRule& rule = spec.rule;
    return std::tuple_cat(std::tuple{rule.remote.network(), rule.local.network(), rule.ports.first,
                                     rule.ports.last, rule.inside, rule.is_for_own_addresses},
                          std::tie(spec.name));
}

}  // namespace

bool cover_same_traffic(const RuleSpec& one, const RuleSpec& other) noexcept {
    return selector_of(one) == selector_of(other);
}

std::set<NameTable::Query> RuleList::names() const {
    std::set<NameTable::Query> queries;
    for (const RuleSpec& spec : all_) {
        if (spec.name) {
            queries.insert(*spec.name);
        }
    }
    return queries;
}

void RuleList::add(RuleSpec spec) {
    const size_t needed = spec.name ? NameTable::max_addresses : 1;
    if (needed > room_) {
        throw UsageError{fmt::format("there can be {} rules, and one with a DNS name counts as {}",
                                     max_rules, NameTable::max_addresses)};
    }
    all_.push_back(std::move(spec));
    room_ -= needed;
}

void RuleList::add_commands_of(const RuleList& earlier) {
    const auto commands =
        std::ranges::find(earlier.all_, RuleSpec::Origin::command, &RuleSpec::origin);
    std::set<decltype(selector_of(*commands))> kept;
    std::transform(commands, earlier.all_.end(), std::inserter(kept, kept.end()), selector_of);
    for (size_t place = 0; place < all_.size() && !kept.empty(); ++place) {
        kept.erase(selector_of(all_[place]));
    }
    for (const RuleSpec& spec : std::span{commands, earlier.all_.end()}) {
        if (kept.contains(selector_of(spec))) {
            add(spec);
        }
    }
}

EndpointRules RuleList::expand(const NameTable* names) const {
    EndpointRules rules;
    rules.all.reserve(all_.size());
    for (u32 number = 0; const RuleSpec& spec : all_) {
        EndpointRule rule = spec.rule;
        rule.number = ++number;
        if (!spec.name) {
            rules.add(rule);
        } else if (names != nullptr) {
            for (const Address& address : names->status_of(*spec.name).addresses) {
                rule.remote = host_prefix(address);
                rule.local.address.family = address.family;
                rules.add(rule);
            }
        }
    }
    rules.build_index();
    return rules;
}

}  // namespace surplus

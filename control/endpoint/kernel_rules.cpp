#include "control/endpoint/kernel_rules.hpp"

#include "control/endpoint/rule_hits.hpp"
#include "drivers/linux/diverter.hpp"

namespace surplus {
namespace {

Diverter::TakeStayed add_to_hits_of(const EndpointRules& rules) noexcept {
    return [&rules](size_t rule, u64 outbound, u64 inbound) {
        RuleHits& hits = kernel_hits(rules.all[rule]);
        hits.outbound += outbound;
        hits.inbound += inbound;
    };
}

Diverter::Roots roots_of(const EndpointRules& rules, PortId inside, Family family) noexcept {
    return {rules.index.root(EndpointRules::group_of(inside, family, false)),
            rules.index.root(EndpointRules::group_of(inside, family, true))};
}

}  // namespace

KernelRules::KernelRules(const Ports& ports, bool clamps_mss, Duration longest_hold)
    : clamps_mss_(clamps_mss), longest_hold_(longest_hold) {
    for (size_t first = 0; first < ports.size(); first += 2) {
        const std::array sides{static_cast<PortId>(first), static_cast<PortId>(first + 1)};
        if (Diverter* diverter = ports[sides[0]]->diverter()) {
            pairs_.push_back({diverter, sides});
        }
    }
}

void KernelRules::replace(const EndpointRules& earlier, const EndpointRules& rules) {
    for (const auto& [diverter, sides] : pairs_) {
        Diverter::Selection selection{rules.index.words(), {}, {}, {}, clamps_mss_, longest_hold_};
        for (size_t side = 0; side < 2; ++side) {
            selection.ipv4[side] = roots_of(rules, sides[side], Family::ipv4);
            selection.ipv6[side] = roots_of(rules, sides[side], Family::ipv6);
        }
        if (rules.is_inside(sides[0]) || rules.is_inside(sides[1])) {
            for (const EndpointRule& rule : rules.all) {
                selection.any_size.push_back(rule.apc != EndpointRule::Apc::off);
            }
        }
        diverter->stage(selection);
    }
    for (const Pair& pair : pairs_) {
        pair.diverter->activate(add_to_hits_of(earlier));
    }
}

void KernelRules::collect(const EndpointRules& rules) noexcept {
    for (const Pair& pair : pairs_) {
        pair.diverter->take_stayed(add_to_hits_of(rules));
    }
}

}  // namespace surplus

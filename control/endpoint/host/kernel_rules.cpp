#include "control/endpoint/host/kernel_rules.hpp"

#include "control/endpoint/rule_hits.hpp"
#include "drivers/host/diverter.hpp"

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

Diverter::Rule for_kernel(const EndpointRule& rule) noexcept {
    return {rule.apc != EndpointRule::Apc::off || rule.wraps ? u8{divert_any_size}
            : rule.forces_options()                          ? u8{divert_large}
                                                             : u8{divert_none},
            rule.is_trusted()};
}

DivertPeer for_kernel(const peering::PeerView& view) noexcept {
    return {.size = view.size,
            .fragment_size = view.fragment_size,
            .tcp_size = view.is_pending || view.is_sizing ? u16{0}
                        : view.tcp_size != 0              ? view.tcp_size
                                                          : u16{UINT16_MAX},
            .helps = view.is_pending || view.takes_probes ? u16{divert_over_size}
                     : view.finds_path_healthy            ? u16{divert_if_announced}
                                                          : u16{divert_if_invited}};
}

}  // namespace

KernelRules::KernelRules(const Ports& ports, const EndpointSettings& settings)
    : settings_(settings) {
    for (size_t first = 0; first < ports.size(); first += 2) {
        const std::array sides{static_cast<PortId>(first), static_cast<PortId>(first + 1)};
        if (Diverter* diverter = ports[sides[0]]->traits().diverter) {
            pairs_.push_back({diverter, sides});
        }
    }
}

void KernelRules::stage(const EndpointRules& rules) {
    for (const auto& [diverter, sides] : pairs_) {
        Diverter::Selection selection{rules.index.words(),
                                      {},
                                      {},
                                      {},
                                      settings_.clamps_mss,
                                      settings_.peer_port,
                                      std::max(settings_.wait, peering::longest_wait)};
        for (size_t side = 0; side < 2; ++side) {
            selection.ipv4[side] = roots_of(rules, sides[side], Family::ipv4);
            selection.ipv6[side] = roots_of(rules, sides[side], Family::ipv6);
        }
        if (rules.is_inside(sides[0]) || rules.is_inside(sides[1])) {
            for (const EndpointRule& rule : rules.all) {
                selection.rules.push_back(for_kernel(rule));
            }
        }
        diverter->stage(selection);
    }
}

void KernelRules::activate(const EndpointRules& earlier) noexcept {
    for (const Pair& pair : pairs_) {
        pair.diverter->activate(add_to_hits_of(earlier));
    }
}

void KernelRules::set_former(const EndpointRules& former) noexcept {
    using Extra = Diverter::Extra;
    const bool wraps = std::ranges::any_of(former.all, &EndpointRule::wraps);
    for (const Pair& pair : pairs_) {
        pair.diverter->set_extra(former.all.empty() ? Extra::nothing
                                 : wraps            ? Extra::all_udp
                                                    : Extra::options);
    }
}

void KernelRules::set_peer(const Flow& hosts, const peering::PeerView* view) noexcept {
    for (const Pair& pair : pairs_) {
        pair.diverter->set_peer(hosts,
                                view != nullptr ? std::optional{for_kernel(*view)} : std::nullopt);
    }
}

void KernelRules::collect(const EndpointRules& rules) noexcept {
    for (const Pair& pair : pairs_) {
        pair.diverter->take_stayed(add_to_hits_of(rules));
    }
}

}  // namespace surplus

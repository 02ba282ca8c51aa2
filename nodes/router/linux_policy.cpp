#include "nodes/router/linux_policy.hpp"

#include "protocol/ip/forwarding.hpp"
#include "protocol/ip/traffic_class.hpp"

namespace surplus {
namespace {

using Match = Selector::Match;

/// A rule that claims all that `rules` do.
PolicyRule widest_claim(std::span<const PolicyRule> rules) {
    std::optional<Selector> widest;
    for (const PolicyRule& rule : rules) {
        const Selector own = rule.selector.is_inverted ? Selector{} : rule.selector;
        if (rule.claims) {
            widest = {enclosing_prefix(widest.value_or(own).source, own.source),
                      enclosing_prefix(widest.value_or(own).destination, own.destination)};
        }
    }
    return {widest.value_or(Selector{})};
}

}  // namespace

RouteQuery RouteQuery::of(Bytes frame, const Headers& headers, InterfaceId ingress) noexcept {
    RouteQuery query{next_destination_of(frame, headers),
                     Address{octets_at(&frame[headers.source()], headers.family), headers.family},
                     ingress,
                     {},
                     traffic_class_of(frame, headers)};
    if (headers.is_ip() && !headers.authenticated && !is_extension_header(headers.protocol)) {
        query.protocol = headers.protocol;
    }
    // A first fragment's ports are left out, so that all of a datagram goes one way.
    if (query.protocol && has_ports(headers)) {
        query.source_port = view<Be16>(frame, headers.l4);
        query.destination_port = view<Be16>(frame, headers.l4 + sizeof(Be16));
    }
    return query;
}

Match Selector::match(const RouteQuery& query) const noexcept {
    Match result = is_partial ? Match::maybe : Match::yes;
    const auto test = [&](bool is_condition, const auto& field, auto passes) {
        if (is_condition && result != Match::no) {
            result = !field ? Match::maybe : passes(*field) ? result : Match::no;
        }
    };
    const auto test_port = [&](PortRange range, std::optional<u16> field) {
        test(range != PortRange{}, field, [&](u16 port) { return range.contains(port); });
    };
    test(destination.length != 0, &query.destination,
         [&](const Address& address) { return destination.contains(address); });
    test(source.length != 0, query.source,
         [&](const Address& address) { return source.contains(address); });
    test(ingress.has_value(), query.ingress, [&](InterfaceId id) { return id == ingress; });
    test(protocol != 0, query.protocol, [&](u8 number) { return number == protocol; });
    test(traffic_class_mask != 0, query.traffic_class,
         [&](u8 bits) { return ((bits ^ traffic_class) & traffic_class_mask) == 0; });
    test_port(source_ports, query.source_port);
    test_port(destination_ports, query.destination_port);
    if (is_inverted && result != Match::maybe) {
        return result == Match::yes ? Match::no : Match::yes;
    }
    return result;
}

bool LinuxPolicy::claims(const RouteQuery& query, int route_length) const noexcept {
    const auto applies = [&](const PolicyRule& rule) {
        return rule.min_length <= route_length && route_length <= rule.max_length &&
               rule.selector.match(query) >= (rule.claims ? Match::maybe : Match::yes) &&
               (!rule.table || covers(*rule.table, query.destination));
    };
    return std::ranges::any_of(chains_[query.destination.family], [&](const Chain& chain) {
        const auto first = std::ranges::find_if(chain, applies);
        return first != chain.end() && first->claims;
    });
}

bool LinuxPolicy::covers(u32 table, const Address& destination) const noexcept {
    const u8* key = destination.octets.data();
    const u32* leaf = prefix_trie::candidate(tables_.data(), table, key);
    while (!prefix_trie::matches(leaf, key)) {
        leaf = &tables_[leaf[prefix_trie::enclosing]];
    }
    return leaf[prefix_trie::value] != 0;
}

void LinuxPolicy::add_chain(Family family, Chain chain) {
    while (!chain.empty() && !chain.back().claims) {
        chain.pop_back();
    }
    if (chain.size() > max_rules) {
        chain[max_rules] = widest_claim(std::span{chain}.subspan(max_rules));
        chain.resize(max_rules + 1);
    }
    if (!chain.empty()) {
        chains_[family].push_back(std::move(chain));
    }
}

}  // namespace surplus

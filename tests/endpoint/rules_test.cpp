// The index of the rules, against a linear scan.
#include "nodes/endpoint/rules.hpp"

#include <random>

#include <gtest/gtest.h>

namespace surplus {
namespace {

const EndpointRule* scan_rules(const EndpointRules& rules, PortId inside, const Flow& flow,
                               bool ports_known) {
    const auto first = std::ranges::find_if(rules.all, [&](const EndpointRule& rule) {
        return rule.inside == inside && rule.local.contains(flow.source_address()) &&
               rule.remote.contains(flow.destination_address()) &&
               (!ports_known || rule.ports.contains(flow.source_port) ||
                rule.ports.contains(flow.destination_port)) &&
               (!rule.is_for_own_addresses ||
                std::ranges::count(rules.own_addresses, flow.source_address()) != 0);
    });
    return first != rules.all.end() ? &*first : nullptr;
}

/// Draws addresses and ports from few and similar ones, so that rules nest, overlap and repeat.
class RuleDice {
public:
    explicit RuleDice(u64 seed) : random_(seed) {
        for (const Family family : {Family::ipv4, Family::ipv6}) {
            std::vector<Address>& known = addresses_[index_of(family)];
            known.push_back({{}, family});
            for (size_t count = 1 + below(60); count != 0; --count) {
                known.push_back(changed(known[below(known.size())]));
            }
        }
    }

    size_t below(size_t limit) { return random_() % limit; }
    Family family() { return static_cast<Family>(below(2)); }
    PortId side() { return static_cast<PortId>(below(2) * (max_ports - 1)); }

    Address address(Family of) {
        const std::vector<Address>& known = addresses_[index_of(of)];
        const Address& chosen = known[below(known.size())];
        return below(8) == 0 ? changed(chosen) : chosen;
    }

    u16 port() {
        constexpr std::array<u16, 3> edges{0, peering::default_port, UINT16_MAX};
        return static_cast<u16>(below(2) == 0 ? edges[below(3)] : below(40));
    }

    EndpointRule rule() {
        const Family of = family();
        const u16 one = port();
        const u16 other = below(2) == 0 ? one : port();
        return {.inside = side(),
                .local = prefix(of),
                .remote = prefix(of),
                .ports = below(4) == 0 ? PortRange{}
                                       : PortRange{std::min(one, other), std::max(one, other)},
                .is_for_own_addresses = below(4) == 0};
    }

    Flow flow() {
        const Family of = family();
        return {address(of).octets, address(of).octets, port(), port(), of};
    }

private:
    Address changed(Address from) {
        from.octets[below(address_size(from.family))] ^= static_cast<u8>(1 << below(8));
        return from;
    }

    Prefix prefix(Family of) {
        const size_t most = 8 * address_size(of);
        const std::array lengths{size_t{0}, most, 8 * below(most / 8), below(most), below(most)};
        return {address(of), static_cast<u8>(lengths[below(lengths.size())])};
    }

    std::mt19937_64 random_;
    std::array<std::vector<Address>, 2> addresses_;
};

TEST(Rules, TheIndexFindsWhatALinearScanFinds) {
    std::array<size_t, 2> outcomes{};
    for (u64 seed = 0; seed < 300; ++seed) {
        RuleDice dice{seed};
        EndpointRules rules;
        for (size_t count = dice.below(size_t{2} << seed % 10); count != 0; --count) {
            rules.add(dice.rule());
        }
        for (size_t count = dice.below(20); count != 0; --count) {
            rules.own_addresses.push_back(dice.address(dice.family()));
        }
        std::ranges::sort(rules.own_addresses);
        rules.build_index();
        for (size_t turn = 0; turn < 500; ++turn) {
            const Flow flow = dice.flow();
            const PortId inside = dice.side();
            const PortId outside = dice.below(4) == 0 ? no_port_id : dice.side();
            const bool ports_known = dice.below(4) != 0;
            const EndpointRule* first = scan_rules(rules, inside, flow, ports_known);
            const bool is_in_transit =
                ports_known && scan_rules(rules, outside, flow.reversed(), true) != nullptr;
            ASSERT_EQ(rules.first_rule(inside, flow, ports_known), first) << "seed " << seed;
            ASSERT_EQ(rules.rule_for(inside, outside, flow, ports_known),
                      is_in_transit ? nullptr : first)
                << "seed " << seed;
            ++outcomes[first != nullptr ? 1 : 0];
        }
    }
    EXPECT_GT(std::ranges::min(outcomes), 30'000);
}

/// Makes 65,536 rules, of which each has a flow of its own, and looks for each.
void expect_each_rule_found(const auto& flow_of) {
    constexpr u32 count = 65536;
    EndpointRules rules;
    for (u32 number = 0; number < count; ++number) {
        const Flow flow = flow_of(number);
        rules.add({.local = host_prefix(flow.source_address()),
                   .remote = host_prefix(flow.destination_address()),
                   .ports = {flow.source_port, flow.source_port}});
    }
    rules.build_index();
    for (u32 number = 0; number < count; ++number) {
        ASSERT_EQ(rules.first_rule(PortId{}, flow_of(number), true), &rules.all[number]);
    }
    EXPECT_LT(rules.index.words().size_bytes(), 200 * count);
}

Octets scattered(u32 number) {
    Octets octets{};
    edit<Be32>(octets) = number * 0x9e3779b1;
    return octets;
}

TEST(Rules, EachOfTheMostRemotesIsFound) {
    expect_each_rule_found([](u32 number) { return Flow{{10}, scattered(number), 7, 7}; });
}

TEST(Rules, EachOfTheMostLocalsIsFound) {
    expect_each_rule_found([](u32 number) { return Flow{scattered(number), {10}, 7, 7}; });
}

TEST(Rules, EachPortOfOnePairIsFound) {
    expect_each_rule_found([](u32 number) {
        return Flow{{10}, {11}, static_cast<u16>(number), static_cast<u16>(number)};
    });
}

TEST(Rules, EachIpv6HostIsFoundThoughTheyDifferInEveryByte) {
    expect_each_rule_found([](u32 number) {
        Flow flow{.family = Family::ipv6};
        for (size_t at = 0; at < flow.destination.size(); ++at) {
            flow.destination[at] = number >> at & 1;
        }
        return flow;
    });
}

TEST(Rules, AWithdrawalOutlastsASecondChange) {
    EndpointRules first;
    first.add({.inside = PortId{1}});
    const EndpointRules former = EndpointRules{}.as_former(first.as_former().all);
    EXPECT_NE(former.first_rule(PortId{1}, {}, true), nullptr);
}

}  // namespace
}  // namespace surplus

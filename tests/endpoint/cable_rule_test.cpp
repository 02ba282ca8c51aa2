// The cable rule as a differential property: the same random traffic crosses the same random
// network twice, over cables and through appliances.
//
// SURPLUS_NETWORKS=FIRST-LAST chooses the seeds.
#include <random>

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include "tests/endpoint/network.hpp"

namespace surplus::simulation {
namespace {

using Peer = EndpointRule::Peer;
using Surplus = Hop::Surplus;

constexpr TimePoint start{1s};
constexpr Duration length = 14s;

/// The standard's distributions differ between libraries, and a seed is to mean one network.
class Dice {
public:
    explicit Dice(u64 seed) : engine_(seed) {}

    size_t between(size_t least, size_t most) { return least + engine_() % (most - least + 1); }
    bool one_in(size_t count) { return between(1, count) == 1; }
    template <class T>
    T among(std::initializer_list<T> choices) {
        return choices.begin()[between(0, choices.size() - 1)];
    }
    Duration up_to(Duration most) {
        return static_cast<Duration::rep>(between(0, most / 1ms)) * 1ms;
    }

    /// One that IPv6 allows, but for `may_be_narrow`.
    u16 mtu(bool may_be_narrow = false) {
        const size_t odd =
            between(may_be_narrow && one_in(3) ? 576 : 1280, one_in(3) ? 9000 : 1500);
        return static_cast<u16>(among<size_t>({1500, 1500, 9000, 9000, 1400, 1280, odd, odd}));
    }

private:
    std::mt19937_64 engine_;
};

struct Case {
    enum class Change : u8 { none, crash, planned_stop, late_start };

    Layout layout;
    std::array<bool, Network::sites> has_appliance{};
    Change change = Change::none;
    TimePoint changes_at{};
    TimePoint restarts_at = never;
    std::vector<std::pair<TimePoint, Sending>> traffic{};
};

Surplus random_treatment(Dice& dice) {
    return dice.one_in(12) ? dice.among({Surplus::is_dropped, Surplus::is_stripped})
                           : Surplus::passes;
}

Hop random_hop(Dice& dice, bool may_be_narrow) {
    return {.mtu = dice.mtu(may_be_narrow),
            .is_silent = dice.one_in(3),
            .drops_fragments = dice.one_in(5),
            .drops_icmp = dice.one_in(3),
            .drops_hop_by_hop = dice.one_in(3),
            .surplus = random_treatment(dice),
            .surplus_back = random_treatment(dice)};
}

Layout random_layout(Dice& dice) {
    Layout layout{.near_inside_mtu = dice.among<u16>({1500, 1500, 9000}),
                  .near_outside_mtu = dice.among<u16>({1500, 9000, 9000}),
                  .far_outside_mtu = dice.among<u16>({1500, 9000, 9000}),
                  .far_inside_mtu = dice.among<u16>({1500, 1500, 9000}),
                  .has_nat = dice.one_in(4),
                  .vlans = std::vector<std::vector<Leg>>(dice.one_in(4) ? 2 : 1),
                  .rule = {.peer = dice.one_in(4) ? Peer::known : Peer::discover,
                           .apc = dice.one_in(2) ? EndpointRule::Apc::on : EndpointRule::Apc::off}};
    // peer=known is the operator's word that all legs carry the base size, and treat options alike.
    const bool is_known = layout.rule.peer == Peer::known;
    for (std::vector<Leg>& legs : layout.vlans) {
        const Surplus of_all = dice.one_in(3) ? Surplus::is_dropped : Surplus::passes;
        legs.resize(dice.between(1, 3));
        for (Leg& leg : legs) {
            leg = {std::vector<Hop>(dice.between(1, 3)), 20us + dice.up_to(20ms),
                   dice.one_in(5) ? 1U : 0U};
            for (Hop& hop : leg.hops) {
                hop = random_hop(dice, !is_known);
                hop.surplus = is_known ? of_all : hop.surplus;
            }
        }
    }
    if (dice.one_in(2)) {
        layout.behind_far = {
            .mtu = dice.mtu(), .is_silent = dice.one_in(3), .drops_fragments = dice.one_in(6)};
    }
    return layout;
}

size_t random_size(Dice& dice, u16 host_mtu) {
    switch (dice.between(0, 9)) {
    case 0:
    case 1: return dice.between(4, 1100);
    case 2:
    case 3:
    case 4: return dice.between(1100, 1480);
    case 5: return host_mtu - dice.between(20, 60);
    case 6: return dice.one_in(8) ? dice.among<size_t>({65507, dice.between(9000, 65507)}) : 4000;
    default: return dice.between(1400, 9000);
    }
}

void add_flow(Dice& dice, Case& all, u16 port, bool is_long) {
    Sending sending{
        .family = dice.among({Family::ipv4, Family::ipv6}),
        .source_port = port,
        .host_mtu = std::min(all.layout.near_inside_mtu, dice.one_in(3) ? dice.mtu() : u16{9000}),
        .sets_df = dice.one_in(2)};
    const bool varies = dice.one_in(2);
    const auto gap = dice.among<Duration>({50ms, 100ms, 100ms, 700ms, 3s, 6s});
    size_t count = is_long ? dice.between(2, 60) : 1;
    sending.size = random_size(dice, sending.host_mtu);
    for (TimePoint time = start + dice.up_to(length); count != 0 && time < start + length;
         time += gap, --count) {
        sending.size = varies ? random_size(dice, sending.host_mtu) : sending.size;
        // Each VLAN has a twin of the flow, whose fragments have the same IDs and interleave.
        for (sending.vlan = 0; sending.vlan < all.layout.vlans.size(); ++sending.vlan) {
            all.traffic.emplace_back(time, sending);
        }
    }
}

Case random_case(u64 seed) {
    using enum Case::Change;
    Dice dice{seed};
    Case made{random_layout(dice), {!dice.one_in(8), dice.one_in(2)}};
    if (made.has_appliance[0] && dice.one_in(3)) {
        made.change = dice.among({crash, planned_stop, late_start});
        made.changes_at = start + dice.up_to(length);
        made.restarts_at = made.change == late_start ? made.changes_at
                           : dice.one_in(2)          ? made.changes_at + 1s + dice.up_to(5s)
                                                     : never;
    }
    const size_t long_flows = dice.between(0, 3);
    const size_t flows = long_flows + dice.between(1, 25);
    for (size_t flow = 0; flow < flows; ++flow) {
        add_flow(dice, made, static_cast<u16>(40000 + flow), flow < long_flows);
    }
    return made;
}

void play(Network& network, const Case& played) {
    for (const auto& [time, sending] : played.traffic) {
        network.at(time, [&network, sent = sending] { network.send(sent); });
    }
    network.run_until(start + length + 1s);
}

void add_appliances(Network& network, const Case& played) {
    network.start_near();
    for (size_t site = 0; site < Network::sites; ++site) {
        if (played.has_appliance[site] &&
            (site != 0 || played.change != Case::Change::late_start)) {
            network.start_far(site);
        }
    }
    if (played.change == Case::Change::crash) {
        network.at(played.changes_at, [&] { network.kill_far(); });
    } else if (played.change == Case::Change::planned_stop) {
        network.at(played.changes_at, [&] { network.stop_far(); });
    }
    if (played.restarts_at != never) {
        network.at(played.restarts_at, [&] { network.start_far(); });
    }
}

/// The cases that docs/endpoint.md names. `fates` are those over the cable.
bool is_excepted(const Case& played, std::span<const Network::Fate> fates, size_t number) {
    const Layout& layout = played.layout;
    const Network::Fate& fate = fates[number];
    const Sending& sending = fate.sending;
    const auto any_sent_by = [&](TimePoint time, bool on_the_same_flow) {
        return std::ranges::any_of(fates, [&](const Network::Fate& other) {
            return other.sent <= time && other.sending.vlan == sending.vlan &&
                   other.sending.family == sending.family &&
                   (!on_the_same_flow || other.sending.source_port == sending.source_port);
        });
    };

    // What is under way in a crash, and a slow flow's datagrams until its next check.
    const bool meets_crash =
        played.change == Case::Change::crash && fate.sent > played.changes_at - 350ms &&
        fate.sent < played.changes_at + 8s && any_sent_by(played.changes_at, true);

    // peer=known, before the first probes have gone unanswered.
    const bool is_trusted = layout.rule.peer == Peer::known &&
                            layout.rule.apc == EndpointRule::Apc::on &&
                            layout.vlans[sending.vlan][0].hops[0].surplus == Surplus::is_dropped &&
                            !any_sent_by(fate.sent - 310ms, false);

    // A link beyond the path that silently drops the sender's packets, which a router on the path
    // would have cut smaller.
    const size_t packet = std::min<size_t>(sending.size + 28, sending.host_mtu);
    const bool is_hidden =
        fate.was_cut_on_the_way && layout.behind_far.is_silent && packet > layout.behind_far.mtu;
    return meets_crash || is_trusted || is_hidden;
}

/// Whether the network has nothing that a pair cannot cure.
bool is_curable(const Case& played, const Sending& sending) {
    const Layout& layout = played.layout;
    const auto carries_pieces = [&](const Hop& hop) {
        return hop.surplus == Surplus::passes && hop.surplus_back == Surplus::passes &&
               hop.mtu >= dplpmtud::base_plpmtu(sending.family);
    };
    return played.change == Case::Change::none && layout.behind_far.mtu == 9000 &&
           !layout.behind_far.drops_fragments &&
           std::ranges::all_of(layout.vlans[sending.vlan], [&](const Leg& leg) {
               return played.has_appliance[leg.site] &&
                      std::ranges::all_of(leg.hops, carries_pieces);
           });
}

TEST(CableRule, HoldsInRandomNetworks) {
    const char* chosen = std::getenv("SURPLUS_NETWORKS");
    const std::string range = chosen != nullptr ? chosen : "1-1500";
    const u64 first = std::stoull(range);
    const u64 last = std::stoull(range.substr(range.find('-') + 1));
    size_t sent = 0;
    size_t by_cable = 0;
    size_t by_pair = 0;
    size_t excepted = 0;
    for (u64 seed = first; seed <= last && !HasFailure(); ++seed) {
        const Case played = random_case(seed);
        Network cable{played.layout, seed};
        Network pair{played.layout, seed};
        add_appliances(pair, played);
        play(cable, played);
        play(pair, played);

        EXPECT_EQ(cable.corrupt + pair.corrupt, 0) << "network " << seed;
        for (size_t number = 0; number < cable.fates.size(); ++number) {
            const Network::Fate& fate = pair.fates[number];
            const bool cable_delivers = cable.fates[number].arrivals != 0;
            const bool is_lost = cable_delivers && fate.arrivals == 0;
            const bool is_owed = is_curable(played, fate.sending) ||
                                 (is_lost && !is_excepted(played, cable.fates, number));
            if (fate.arrivals > 1 || (is_owed && fate.arrivals == 0)) {
                ADD_FAILURE() << fmt::format(
                    "network {}: {} bytes from port {} at {} ms arrived {} times, and {} by cable",
                    seed, fate.sending.size, fate.sending.source_port,
                    fate.sent.since_origin() / 1ms, fate.arrivals, cable.fates[number].arrivals);
            }
            ++sent;
            by_cable += cable_delivers ? 1 : 0;
            by_pair += fate.arrivals;
            excepted += is_lost ? 1 : 0;
        }
        if (HasFailure()) {
            fmt::print("{}\n", fmt::join(pair.near().log, "\n"));
        }
    }
    fmt::print(
        "networks {}: {} datagrams, {} arrived by cable and {} through the pair; {} lost to the "
        "named exceptions\n",
        range, sent, by_cable, by_pair, excepted);
}

}  // namespace
}  // namespace surplus::simulation

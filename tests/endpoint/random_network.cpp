#include "tests/endpoint/random_network.hpp"

#include <random>

namespace surplus::simulation {
namespace {

using Surplus = Hop::Surplus;

/// The standard's distributions differ between libraries.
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
            .surplus_back = random_treatment(dice),
            .is_open_back = dice.one_in(6)};
}

/// What any network may have, healthy or not.
void add_surroundings(Dice& dice, Layout& layout) {
    layout.has_nat = dice.one_in(4);
    layout.blocks_peer_port = dice.one_in(6);
    layout.blocks_port_zero = dice.one_in(3);
    layout.hosts_refuse = dice.one_in(2);
    layout.rule.wraps = dice.one_in(4);
    const auto least_delay = dice.among<Duration>({20us, 20us, 20us, 30ms, 90ms, 150ms, 300ms});
    for (std::vector<Leg>& legs : layout.vlans) {
        for (Leg& leg : legs) {
            leg.delay = least_delay + dice.up_to(10ms);
        }
    }
}

Layout healthy_layout(Dice& dice) {
    const u16 mtu = dice.among<u16>({1500, 1500, 1500, 9000});
    Layout layout{mtu, dice.among<u16>({mtu, 9000}), dice.among<u16>({mtu, 9000}), mtu};
    const Hop hop{.mtu = dice.among<u16>({mtu, 9000}),
                  .drops_icmp = dice.one_in(3),
                  .drops_hop_by_hop = dice.one_in(3),
                  .surplus = random_treatment(dice),
                  .surplus_back = random_treatment(dice)};
    layout.vlans = {std::vector<Leg>(dice.between(1, 3), {{hop}})};
    return layout;
}

Layout troubled_layout(Dice& dice) {
    using RulePeer = EndpointRule::Peer;
    Layout layout{.near_inside_mtu = dice.among<u16>({1500, 1500, 9000}),
                  .near_outside_mtu = dice.among<u16>({1500, 9000, 9000}),
                  .far_outside_mtu = dice.among<u16>({1500, 9000, 9000}),
                  .far_inside_mtu = dice.among<u16>({1500, 1500, 9000}),
                  .vlans = std::vector<std::vector<Leg>>(dice.one_in(4) ? 2 : 1),
                  .rule = {.peer = dice.one_in(5) ? RulePeer::known : RulePeer::discover,
                           .apc = dice.one_in(4) ? EndpointRule::Apc::on : EndpointRule::Apc::off}};
    // peer=known is the operator's word that all legs carry the base size, and treat options alike.
    const bool is_known = layout.rule.peer == RulePeer::known;
    for (std::vector<Leg>& legs : layout.vlans) {
        const Surplus of_all = dice.one_in(3) ? Surplus::is_dropped : Surplus::passes;
        legs.resize(dice.among<size_t>({1, 1, 2, 3}));
        for (Leg& leg : legs) {
            leg = {std::vector<Hop>(dice.between(1, 3)), {}, dice.one_in(6) ? 1U : 0U};
            for (Hop& hop : leg.hops) {
                hop = random_hop(dice, !is_known);
                hop.surplus = is_known ? of_all : hop.surplus;
                hop.surplus_back = is_known ? of_all : hop.surplus_back;
            }
        }
    }
    if (dice.one_in(3)) {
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
    const Layout& layout = all.layout;
    Sending sending{
        .family = dice.among({Family::ipv4, Family::ipv6}),
        .source_port = port,
        .host_mtu = std::min(layout.near_inside_mtu, dice.one_in(3) ? dice.mtu() : u16{9000}),
        .sets_df = dice.one_in(2),
        .is_neighbours = layout.has_nat && !layout.rule.is_trusted() && dice.one_in(3)};
    const bool varies = dice.one_in(2);
    const bool is_answered = dice.one_in(3);
    const auto gap = dice.among<Duration>({50ms, 100ms, 100ms, 700ms, 3s, 6s});
    const auto choose_sizes = [&] {
        sending.size = is_answered && dice.one_in(2) ? 40 : random_size(dice, sending.host_mtu);
        sending.reply_size = is_answered ? random_size(dice, layout.far_inside_mtu) : 0;
    };
    choose_sizes();
    const TimePoint first = Case::start + dice.up_to(Case::length);
    size_t count = is_long ? dice.between(2, 60) : 1;
    for (TimePoint time = first; count != 0 && time < Case::start + Case::length;
         time += gap, --count) {
        varies ? choose_sizes() : void();
        // Each VLAN has a twin of the flow, whose fragments have the same IDs and interleave.
        for (sending.vlan = 0; sending.vlan < layout.vlans.size(); ++sending.vlan) {
            all.traffic.emplace_back(time, sending);
        }
    }
    if (sending.vlan = 0; is_long && !sending.is_neighbours && dice.one_in(4)) {
        const auto stray = static_cast<Stray>(dice.between(0, static_cast<size_t>(Stray::request)));
        const TimePoint from = first + dice.up_to(1s);
        for (int number = 0; number < (stray == Stray::request ? 200 : 1); ++number) {
            all.strays.emplace_back(from + number * 5ms, stray, sending);
        }
    }
}

/// A third of what a link with a short queue carries, and nothing beside it.
void add_stream(Dice& dice, Case& all) {
    all.layout.bits_per_second = 15'000'000;
    all.layout.queue = 20ms;
    all.layout.near_inside_mtu = all.layout.far_inside_mtu = 1500;
    const Sending sending{.family = dice.among({Family::ipv4, Family::ipv6}), .size = 1250};
    for (int number = 0; number < 800; ++number) {
        all.traffic.emplace_back(Case::start + number * 2ms, sending);
    }
}

}  // namespace

Case random_case(u64 seed) {
    using enum Case::Change;
    Dice dice{seed};
    const bool is_healthy = dice.one_in(3);
    Case made{is_healthy ? healthy_layout(dice) : troubled_layout(dice),
              {!dice.one_in(6), dice.one_in(2)}};
    add_surroundings(dice, made.layout);
    if (made.has_appliance[0] && dice.one_in(3)) {
        made.change = dice.among({crash, planned_stop, reload, late_start});
        made.changes_at = Case::start + dice.up_to(Case::length);
        made.restarts_at = made.change == late_start ? made.changes_at
                           : made.change != reload && dice.one_in(2)
                               ? made.changes_at + 2s + dice.up_to(5s)
                               : never;
    }
    if (is_healthy && dice.one_in(10)) {
        add_stream(dice, made);
        return made;
    }
    const size_t long_flows = dice.between(0, 3);
    const size_t flows = long_flows + dice.between(1, 25);
    for (size_t flow = 0; flow < flows; ++flow) {
        add_flow(dice, made, static_cast<u16>(40000 + flow), flow < long_flows);
    }
    return made;
}

void play(Network& network, const Case& played, bool has_appliances) {
    using enum Case::Change;
    for (const auto& [time, sending] : played.traffic) {
        network.at(time, [&network, sent = sending] { network.send(sent); });
    }
    if (has_appliances) {
        for (const auto& each : played.strays) {
            network.at(std::get<0>(each),
                       [&] { network.send_stray(std::get<1>(each), std::get<2>(each)); });
        }
        network.start_near();
        for (size_t site = 0; site < Network::sites; ++site) {
            if (played.has_appliance[site] && (site != 0 || played.change != late_start)) {
                network.start_far(site);
            }
        }
        network.at(played.changes_at, [&] {
            switch (played.change) {
            case crash: return network.kill_far();
            case planned_stop: return network.stop_far();
            case reload: return network.remove_far_rules();
            default: return;
            }
        });
        network.at(played.restarts_at, [&] { network.has_far() ? void() : network.start_far(); });
    }
    // Until the last datagram has waited at both ends.
    network.run_until(Case::start + Case::length + 1s + 20 * played.layout.vlans[0][0].delay);
}

}  // namespace surplus::simulation

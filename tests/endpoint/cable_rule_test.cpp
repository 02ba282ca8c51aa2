// The cable rule as a differential property: the same random traffic crosses the same random
// network twice, over cables and through appliances. The pair must lose nothing that the cable
// delivers, and give no program a datagram that was not sent to it. On a healthy path it must add
// no burst, and no delay after first contact. Each exception has a bound here.
//
// SURPLUS_NETWORKS=FIRST-LAST chooses the seeds.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include "tests/endpoint/random_network.hpp"

namespace surplus::simulation {
namespace {

using Fate = Network::Fate;

struct Totals {
    size_t sent = 0;
    size_t by_cable = 0;
    size_t by_pair = 0;
    size_t lost = 0;
    size_t unsent = 0;
    size_t healthy = 0;
    size_t delayed = 0;
};

/// One network, after both runs.
class Comparison {
public:
    explicit Comparison(u64 seed)
        : seed_(seed), played_(random_case(seed)), cable_(layout_, seed), pair_(layout_, seed) {
        play(cable_, played_, false);
        play(pair_, played_, true);
    }

    void check(Totals& totals) {
        EXPECT_EQ(cable_.corrupt + pair_.corrupt + cable_.unsent.size(), 0) << "network " << seed_;
        for (size_t number = 0; number < pair_.fates.size(); ++number) {
            if (pair_.fates[number].sent != never) {
                check_arrival(number, totals);
                check_time(number, totals);
            }
        }
        for (const Network::Unsent& unsent : pair_.unsent) {
            EXPECT_TRUE(may_be_unsent(unsent))
                << fmt::format("network {}: a program got a datagram that was not sent, at {} ms",
                               seed_, unsent.time.since_origin() / 1ms);
        }
        totals.unsent += pair_.unsent.size();
        if (testing::Test::HasFailure()) {
            fmt::print("{}\n", fmt::join(pair_.near().log, "\n"));
        }
    }

private:
    template <class Test>
    bool all_hops(size_t vlan, Test test) const {
        return std::ranges::all_of(layout_.vlans[vlan], [&](const Leg& leg) {
            return std::ranges::all_of(leg.hops, test);
        });
    }

    bool all_sites_serve(size_t vlan) const {
        return std::ranges::all_of(layout_.vlans[vlan],
                                   [&](const Leg& leg) { return played_.has_appliance[leg.site]; });
    }

    bool has_one_site(size_t vlan) const {
        const std::vector<Leg>& legs = layout_.vlans[vlan];
        return std::ranges::count(legs, legs[0].site, &Leg::site) == std::ssize(legs);
    }

    Duration rtt(size_t vlan) const {
        return 2 * std::ranges::max(layout_.vlans[vlan], {}, &Leg::delay).delay;
    }

    /// It carries all that the hosts can send, and nothing else counts as needing help.
    bool is_healthy(size_t vlan) const {
        const u16 mtu = layout_.near_inside_mtu;
        return std::min(layout_.near_outside_mtu, layout_.far_outside_mtu) >= mtu &&
               layout_.far_inside_mtu == mtu && layout_.behind_far.mtu >= mtu &&
               !layout_.behind_far.drops_fragments && layout_.rule.apc == EndpointRule::Apc::off &&
               !layout_.rule.is_trusted() &&
               (!layout_.blocks_peer_port || layout_.blocks_port_zero) && has_one_site(vlan) &&
               treats_areas_alike(vlan) && !is_invited_by_strays() &&
               all_hops(vlan,
                        [&](const Hop& hop) { return hop.mtu >= mtu && !hop.drops_fragments; });
    }

    bool has_stray_requests() const {
        return std::ranges::any_of(
            played_.strays, [](const auto& stray) { return std::get<1>(stray) == Stray::request; });
    }

    /// A probe on a flow is all that vouches for a host which cannot be greeted, or is restarting.
    bool is_invited_by_strays() const {
        return has_stray_requests() && (layout_.has_nat || layout_.blocks_peer_port ||
                                        played_.change != Case::Change::none);
    }

    bool treats_areas_alike(size_t vlan) const {
        const Hop& first = layout_.vlans[vlan][0].hops[0];
        return layout_.vlans[vlan].size() == 1 || all_hops(vlan, [&](const Hop& hop) {
                   return hop.surplus == first.surplus && hop.surplus_back == first.surplus_back;
               });
    }

    /// When the first datagram like this one was sent, in the same direction.
    template <class Test>
    TimePoint first_sent(const Fate& fate, Test test) const {
        TimePoint first = never;
        for (const Fate& other : pair_.fates) {
            if (other.is_reply == fate.is_reply && other.sending.vlan == fate.sending.vlan &&
                other.sending.family == fate.sending.family && test(other.sending)) {
                first = std::min(first, other.sent);
            }
        }
        return first;
    }

    /// The first large one, of those that its sender's appliance takes for the same two hosts.
    TimePoint first_contact(const Fate& fate) const {
        return first_sent(fate, [&](const Sending& other) {
            const bool is_same = other.is_neighbours == fate.sending.is_neighbours ||
                                 (fate.is_reply && other.family == Family::ipv4);
            return is_same && ip_size(other) > dplpmtud::base_plpmtu(other.family);
        });
    }

    TimePoint first_query(Fate reply) const {
        reply.is_reply = false;
        return first_sent(reply, [](const Sending& other) { return !other.is_neighbours; });
    }

    static size_t ip_size(const Sending& sending) {
        return fixed_header_size(sending.family) + sizeof(UdpHeader) + sending.size;
    }

    /// A client that begins to greet during the wait is waited for while it measures the path.
    Duration first_wait(size_t vlan) const {
        return (layout_.has_nat ? 430ms : 330ms) + 3 * rtt(vlan);
    }

    bool is_near_crash(TimePoint time, Duration before, Duration after) const {
        return played_.change == Case::Change::crash && time > played_.changes_at - before &&
               time < played_.changes_at + after;
    }

    /// The cases that docs/endpoint.md names.
    bool may_be_lost(const Fate& fate, const Fate& by_cable) const {
        const Sending& sending = fate.sending;
        const size_t vlan = sending.vlan;
        // What the crashed appliance was holding; what is under way; and a slow flow's datagrams
        // until its next check. On a healthy path only first contact holds anything.
        const Duration held = 2 * first_wait(vlan) + 8 * rtt(vlan);
        const auto is_same_flow = [&](const Sending& other) {
            return other.source_port == sending.source_port;
        };
        const bool meets_crash = fate.is_reply
                                     ? is_near_crash(fate.sent, held, 1ms) &&
                                           (!is_healthy(vlan) || is_in_first_contact(fate))
                                     : !is_healthy(vlan) &&
                                           is_near_crash(fate.sent, held, 8s + 4 * rtt(vlan)) &&
                                           first_sent(fate, is_same_flow) <= played_.changes_at;

        // peer=known, before the first probes have gone unanswered, and again once it is gone.
        const TimePoint first = first_sent(fate, [](const Sending&) { return true; });
        const bool is_trusted =
            layout_.rule.is_trusted() && layout_.rule.apc == EndpointRule::Apc::on &&
            layout_.vlans[vlan][0].hops[0].surplus == Hop::Surplus::is_dropped &&
            (fate.sent <= first + 310ms + 4 * rtt(vlan) ||
             (fate.is_reply && played_.restarts_at < fate.sent) ||
             (layout_.rule.wraps && is_near_crash(fate.sent, 0s, 1h)) ||
             ((fate.is_reply || layout_.rule.wraps) && !has_one_site(vlan)));

        // A link beyond the path that silently drops the sender's packets, which a router on the
        // path would have cut smaller.
        const bool is_hidden =
            by_cable.was_cut_on_the_way && layout_.behind_far.is_silent &&
            std::min<size_t>(ip_size(sending), sending.host_mtu) > layout_.behind_far.mtu;
        return meets_crash || is_trusted || is_hidden;
    }

    bool may_be_unsent(const Network::Unsent& unsent) const {
        const size_t vlan = unsent.vlan;
        // On a healthy path, only a probe that was under way, and its one repetition. But greetings
        // that a crash leaves half answered make the path look broken.
        const bool is_half_measured = std::ranges::any_of(pair_.fates, [&](const Fate& fate) {
            return fate.sending.vlan == vlan && is_near_crash(fate.sent, first_wait(vlan), 1ms) &&
                   fate.sent == first_sent(fate, [](const Sending&) { return true; });
        });
        const bool meets_crash = is_near_crash(unsent.time, 1ms,
                                               !is_healthy(vlan)  ? 10s + 8 * rtt(vlan)
                                               : is_half_measured ? 2 * first_wait(vlan)
                                                                  : 2 * rtt(vlan) + 120ms);
        const bool is_mixed =
            !has_one_site(vlan) &&
            (!all_sites_serve(vlan) || played_.change != Case::Change::none || layout_.rule.wraps);
        const bool some_legs_cut = !treats_areas_alike(vlan) && !all_hops(vlan, [](const Hop& hop) {
            return hop.surplus != Hop::Surplus::is_stripped &&
                   hop.surplus_back != Hop::Surplus::is_stripped;
        });
        // The answer to a stray probe loses its options on the way.
        const bool is_provoked = !played_.strays.empty() && !all_hops(vlan, [](const Hop& hop) {
            return hop.surplus_back != Hop::Surplus::is_stripped;
        });
        return meets_crash || is_mixed || some_legs_cut || is_provoked || layout_.rule.is_trusted();
    }

    /// Whether the pair must deliver it, whatever the cable does.
    bool is_owed(const Fate& fate) const {
        const Sending& sending = fate.sending;
        const size_t vlan = sending.vlan;
        const bool is_greeted = !layout_.blocks_peer_port;
        const bool can_wrap = layout_.rule.wraps && is_greeted && treats_areas_alike(vlan);
        const auto carries_pieces = [&](const Hop& hop) {
            return hop.mtu >= dplpmtud::base_plpmtu(sending.family) &&
                   (can_wrap || (hop.surplus == Hop::Surplus::passes &&
                                 hop.surplus_back == Hop::Surplus::passes));
        };
        // Without greetings, a server cannot know what is behind a NAT.
        const bool is_vouched = is_greeted || layout_.rule.is_trusted() ||
                                (!layout_.blocks_port_zero && !(layout_.has_nat && fate.is_reply));
        const auto is_past = [&](TimePoint start, Duration wait) {
            return start == never || fate.sent > start + wait;
        };
        // A first wait does not last a long round trip.
        const bool is_quick = rtt(vlan) < (layout_.rule.wraps ? 190ms : 290ms) &&
                              !(layout_.rule.is_trusted() && layout_.rule.wraps);
        const bool is_in_time = is_quick ||
                                (is_past(first_contact(fate), 4 * rtt(vlan) + 330ms) &&
                                 (is_greeted || !layout_.rule.is_trusted())) ||
                                (fate.is_reply && is_greeted && !layout_.rule.is_trusted());
        // A neighbour may have used up the server's wait before the client has said anything.
        const bool is_unexpected = layout_.has_nat && fate.is_reply &&
                                   first_contact(fate) < fate.sent &&
                                   !is_past(first_query(fate), 130ms + 4 * rtt(vlan));
        // Another leg than the greetings' may be narrower, which a test of its own bounds.
        const bool is_measured = layout_.vlans[vlan].size() == 1 ||
                                 (layout_.rule.apc == EndpointRule::Apc::on && has_one_site(vlan) &&
                                  !(layout_.has_nat && fate.is_reply));
        // With no keys from greetings, stray probes use up the answers to real ones.
        const bool is_crowded_out = !is_greeted && is_invited_by_strays();
        return played_.change == Case::Change::none && !sending.is_neighbours && is_vouched &&
               !is_crowded_out && is_in_time && !is_unexpected && is_measured &&
               all_sites_serve(vlan) && layout_.behind_far.mtu == 9000 &&
               !layout_.behind_far.drops_fragments && all_hops(vlan, carries_pieces);
    }

    std::string name_of(const Fate& fate) const {
        return fmt::format("network {}: the {} of {} bytes on port {} at {} ms", seed_,
                           fate.is_reply ? "reply" : "datagram", fate.sending.size,
                           fate.sending.source_port, fate.sent.since_origin() / 1ms);
    }

    void check_arrival(size_t number, Totals& totals) const {
        const Fate& fate = pair_.fates[number];
        const Fate& by_cable = cable_.fates[number];
        const bool is_lost = by_cable.arrivals != 0 && fate.arrivals == 0;
        if (fate.arrivals > 1 ||
            (fate.arrivals == 0 && (is_owed(fate) || is_lost) && !may_be_lost(fate, by_cable))) {
            ADD_FAILURE() << fmt::format("{} arrived {} times, and {} by cable", name_of(fate),
                                         fate.arrivals, by_cable.arrivals);
        }
        ++totals.sent;
        totals.by_cable += by_cable.arrivals;
        totals.by_pair += fate.arrivals;
        totals.lost += is_lost ? 1 : 0;
    }

    /// The queue that a wait has built takes as long again to drain. A server that has restarted
    /// meets its clients anew.
    bool is_in_first_contact(const Fate& fate) const {
        const Duration span = 2 * first_wait(fate.sending.vlan);
        if (!fate.is_reply || fate.sent < played_.restarts_at) {
            return fate.sent - span <= first_contact(fate);
        }
        return std::ranges::none_of(pair_.fates, [&](const Fate& other) {
            return other.is_reply && other.sending.family == fate.sending.family &&
                   other.sending.is_neighbours == fate.sending.is_neighbours &&
                   other.sent > played_.restarts_at && other.sent < fate.sent - span &&
                   ip_size(other.sending) > dplpmtud::base_plpmtu(other.sending.family);
        });
    }

    void check_time(size_t number, Totals& totals) {
        const Fate& fate = pair_.fates[number];
        const Fate& by_cable = cable_.fates[number];
        if (fate.arrivals == 0 || by_cable.arrivals == 0 || !is_healthy(fate.sending.vlan)) {
            return;
        }
        // Greetings share the queue of a slow link. And first contact may end in help for a moment,
        // whose pieces take another leg than IP fragments.
        const Duration slack = layout_.bits_per_second != 0 ? 6ms : 100us;
        const Duration delay = (fate.arrived - fate.sent) - (by_cable.arrived - by_cable.sent);
        const bool is_delayed = delay > slack;
        EXPECT_TRUE(!is_delayed ||
                    (is_in_first_contact(fate) && delay <= first_wait(fate.sending.vlan)))
            << name_of(fate) << " was delayed by " << delay / 1ms << " ms";
        const auto [before, is_first] = latest_.emplace(
            std::tuple{fate.is_reply, fate.sending.source_port, fate.sending.vlan}, &fate);
        if (const Fate& earlier = *std::exchange(before->second, &fate);
            is_delayed && !is_first && !has_stray_requests() &&
            earlier.sending.size == fate.sending.size && earlier.sent < fate.sent) {
            EXPECT_GE(2 * (fate.arrived - earlier.arrived) +
                          (layout_.bits_per_second != 0 ? 700us : 100us),
                      fate.sent - earlier.sent)
                << name_of(fate) << " came in a burst";
        }
        ++totals.healthy;
        totals.delayed += is_delayed ? 1 : 0;
    }

    u64 seed_;
    Case played_;
    const Layout& layout_ = played_.layout;
    Network cable_;
    Network pair_;
    std::map<std::tuple<bool, u16, size_t>, const Fate*>
        latest_;  // of each flow, in each direction
};

TEST(CableRule, HoldsInRandomNetworks) {
    const char* chosen = std::getenv("SURPLUS_NETWORKS");
    const std::string range = chosen != nullptr ? chosen : "1-1500";
    const u64 first = std::stoull(range);
    const u64 last = std::stoull(range.substr(range.find('-') + 1));
    Totals totals;
    for (u64 seed = first; seed <= last && !HasFailure(); ++seed) {
        Comparison{seed}.check(totals);
    }
    fmt::print(
        "networks {}: {} datagrams, {} arrived by cable and {} through the pair. Within the "
        "exceptions' bounds, {} were lost and {} arrived unsent. Of {} on healthy paths, {} waited "
        "for first contact\n",
        range, totals.sent, totals.by_cable, totals.by_pair, totals.lost, totals.unsent,
        totals.healthy, totals.delayed);
}

}  // namespace
}  // namespace surplus::simulation

#pragma once

#include "tests/endpoint/network.hpp"

namespace surplus::simulation {

inline const Hop black_hole{.mtu = 1357, .is_silent = true, .drops_fragments = true};
/// It needs help, for IP fragments alone.
inline const Hop fragment_filter{.drops_fragments = true};

/// One hop between a pair.
struct Pair : Network {
    using State = peering::Peer::State;

    explicit Pair(const Hop& initial = {}, Duration rtt = 10ms, EndpointRule rule = {},
                  u64 seed = 1)
        : Network({.vlans = {{{{initial}, rtt / 2}}}, .rule = std::move(rule)}, seed) {
        start_near();
        start_far();
    }

    Hop& hop() { return layout.vlans[0][0].hops[0]; }

    /// Sends at a rate for a time, and returns how many of those datagrams are lost.
    size_t lost_of(const std::function<Sending()>& next, int per_second, Duration span) {
        const size_t first = fates.size();
        for (TimePoint time = now; time < now + span; time += Duration{1s} / per_second) {
            at(time, [this, &next] { send(next()); });
        }
        const TimePoint end = now + span;
        run_until(end - 1ns);
        return lost_since(first, end - 500ms);
    }

    size_t lost_of(const Sending& sending, int per_second, Duration span) {
        return lost_of([&] { return sending; }, per_second, span);
    }

    size_t lost_since(size_t first, TimePoint sent_before = never) const {
        return std::ranges::count_if(std::span{fates}.subspan(first), [&](const Fate& fate) {
            return fate.arrivals == 0 && fate.sent < sent_before;
        });
    }

    /// How long a datagram takes to arrive, with its reply if it has one. `Duration::max()` if it
    /// is lost.
    Duration time_for(const Sending& sending) {
        const TimePoint sent = now;
        send(sending);
        run_for(400ms + 20 * layout.vlans[0][0].delay);
        return fates.back().arrivals == 1 ? fates.back().arrived - sent : Duration::max();
    }

    bool carries(const Sending& sending) { return time_for(sending) != Duration::max(); }

    /// The first that the near appliance has opened.
    const FlowPath& path() { return near().control().paths()[1]; }
    const peering::Peer& peer() { return near().control().peers()[1]; }
    State state() { return peer().state(now); }
};

}  // namespace surplus::simulation

#pragma once

#include <functional>

#include "app/probe/method.hpp"

namespace surplus {

/// Whether the path passes something is unknown where it could not be tried.
struct Measurement {
    u16 pmtu = 0;
    Duration rtt{};
    size_t probes = 0;
    std::optional<bool> passes_surplus{};
    std::optional<bool> passes_hop_by_hop{};
    std::optional<bool> passes_ptb{};
    std::optional<size_t> min_pmtu{};
};

/// Searches for the path's MTU, and tells `narrate` of each probe and what came of it. Throws if
/// the peer is silent, or if an ICMP error says that it cannot be reached.
Measurement measure_path(ProbeMethod& method, const Peer& peer, const HostRoute& route,
                         const std::function<void(const std::string&)>& narrate);

}  // namespace surplus

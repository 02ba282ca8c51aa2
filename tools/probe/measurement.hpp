#pragma once

#include "control/json.hpp"
#include "tools/probe/prober.hpp"

namespace surplus {

/// Where a path narrows: beyond one hop, and no later than another.
struct Bottleneck {
    struct Hop {
        unsigned number = 0;  ///< 0 is this host.
        Address address{};
    };

    Hop after;  ///< The last that a packet too large for the path is known to reach.
    std::optional<Hop> before;  ///< The first that only smaller ones reach, if any has answered.
};

/// Each `passes_` field is empty if that could not be tried.
struct Measurement {
    u16 pmtu = 0;
    Duration rtt{};
    size_t probes = 0;
    std::optional<bool> passes_surplus{};
    std::optional<bool> passes_hop_by_hop{};
    std::optional<bool> passes_ptb{};
    std::optional<size_t> min_pmtu{};
    /// None if the path is as wide as this host's link, or if no hop has answered.
    std::optional<Bottleneck> bottleneck{};
};

/// Searches for the path's MTU, and tells `narrate` of each probe and what came of it. Throws
/// `NoAnswer` if the peer is silent for `timeout`, and otherwise if it cannot be reached.
Measurement measure_path(ProbeMethod& method, Duration timeout, const Prober::Narrate& narrate);

/// The result as JSON, and as text. `via` is the user's word for the method.
Json report_measurement(const Measurement& found, const ProbeMethod& method, std::string_view via);
std::string format_measurement(const Measurement& found, const ProbeMethod& method);

}  // namespace surplus

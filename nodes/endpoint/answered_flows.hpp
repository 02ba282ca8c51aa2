#pragma once

#include "nodes/endpoint/path_table.hpp"
#include "pipeline/packet.hpp"

namespace surplus::nodes {

/// A flow whose probe was answered here, so that its sender may rely on this endpoint.
struct AnsweredFlow {
    TimePoint time;
    u32 token;
    PortId port;
    u8 link_size;
    std::array<u8, max_link_header> link;  ///< As the probe had it.
};

/// The latest of them, by their keys as seen from the inside.
using AnsweredFlows = BoundedTable<PathKey, AnsweredFlow>;

/// How long a peer relies on an answer. It is taken to have timers like ours, or the defaults.
inline Duration answer_lifetime(const dplpmtud::Settings& timers) noexcept {
    return 4 * std::max(timers.confirmation_timer, dplpmtud::Settings{}.confirmation_timer);
}

}  // namespace surplus::nodes

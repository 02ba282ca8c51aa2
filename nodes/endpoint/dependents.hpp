#pragma once

#include "nodes/endpoint/channel.hpp"
#include "util/bounded_table.hpp"

namespace surplus::nodes {

/// A sender that has had an answer from this endpoint, and so must be told before it stops.
struct Dependent {
    TimePoint until;  ///< When the sender stops relying on the answer.
    EgressHeaders egress;
    /// What authenticates our notice: the greeter's key, or the token of the flow's last probe.
    u64 proof;
    peering::Key wrap_key = 0;  ///< For a flow whose probe was wrapped.
    /// The coverage that our last answer stated to a greeter.
    peering::PortSet ports{};
    bool wraps = false;
};

/// The most recent dependents, by their flows as seen from the inside. No entry is erased, so their
/// indices run from 1 to the size.
using Dependents = BoundedTable<PathKey, Dependent>;

}  // namespace surplus::nodes

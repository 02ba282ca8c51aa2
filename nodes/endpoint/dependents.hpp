#pragma once

#include "nodes/endpoint/channel.hpp"
#include "util/bounded_table.hpp"

namespace surplus::nodes {

/// A sender that has had an answer from this endpoint, and so must be told before it stops.
struct Dependent {
    TimePoint until;  ///< It relies on the answer for no longer.
    EgressHeaders egress;
    /// What a notice must return: a greeter's key, or the token of a flow's last probe.
    u64 proof;
    peering::Key wrap_key = 0;  ///< For a flow whose probe was wrapped.
    /// What a greeter has been told.
    peering::PortSet ports{};
    bool wraps = false;
};

/// The latest of them, by their flows as seen from the inside. No entry is erased, so their indices
/// run from 1 to the size.
using Dependents = BoundedTable<PathKey, Dependent>;

}  // namespace surplus::nodes

// The nodes that belong to no feature. Each is in the file of its name.
#pragma once

#include "drivers/port.hpp"
#include "nodes/common/counters.hpp"
#include "pipeline/handoff_rings.hpp"
#include "util/rate_limit.hpp"

namespace surplus::nodes {

NodePtr rx(Context& context, const Ports& ports, const HandoffRings& rings, size_t burst_size);
NodePtr classify(Context& context);
NodePtr steer(Context& context, const Ports& ports, HandoffRings& rings);
NodePtr handoff(Context& context, HandoffRings& rings);

struct PuntLimit {
    Rate rate;
    /// And there once for unicast frames and once for the others, so that a storm of requests
    /// keeps no reply from the control core.
    bool is_for_each_port = false;
};

/// One for each kind of packet that a feature hands to the control core, with a limit of its own.
/// The outcomes of `spec` are those of what the control core sends back.
NodePtr punt(Context& context, HandoffRings& rings, NodeSpec spec, PuntLimit limit);
NodePtr tx(Context& context, const Ports& ports, HandoffRings& rings);

}  // namespace surplus::nodes

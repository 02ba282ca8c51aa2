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
    /// Apply the rate to each port, and there separately to unicast and other frames, so that a
    /// broadcast storm of requests cannot crowd out the replies.
    bool is_for_each_port = false;
};

/// One node for each kind of packet that a feature hands to the control core, with its own limit.
/// The outcomes of `spec` describe the packets that the control core sends back.
NodePtr punt(Context& context, HandoffRings& rings, NodeSpec spec, PuntLimit limit);
NodePtr tx(Context& context, const Ports& ports, HandoffRings& rings);

}  // namespace surplus::nodes

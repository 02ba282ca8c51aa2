// The router's nodes, in the order in which a packet meets them. Each is in the file of its name.
#pragma once

#include "nodes/common/nodes.hpp"
#include "nodes/options/options.hpp"
#include "nodes/router/counters.hpp"
#include "nodes/router/forwarding_table.hpp"

namespace surplus::nodes {

/// What the router's nodes share, on all workers.
struct Router {
    Router(ForwardingTable& shared, const Ports& all_ports, bool clamps, bool twins,
           bool answers) noexcept
        : table(shared),
          ports(all_ports),
          clamps_mss(clamps),
          has_twins(twins),
          answers_probes(answers) {}

    ForwardingTable& table;
    const Ports& ports;
    bool clamps_mss;
    bool has_twins;
    /// Whether it answers REQ and MinPMTU's R flag at its own addresses. A reload changes it.
    Relaxed<bool> answers_probes;

    /// A node's outcomes, and if there are twins, the way to them.
    std::vector<Outcome> or_to_linux(std::vector<Outcome> outcomes,
                                     const Outcome& way = {.keeps = Needs::none(),
                                                           .asks = need::linux_stack}) const {
        if (has_twins) {
            outcomes.push_back(way);
        }
        return outcomes;
    }
};

NodePtr route(Context& context, const Router& router);
NodePtr local(Context& context, const Router& router);
NodePtr echo(Context& context, const Router& router);
NodePtr answer_probe(Context& context, ProbeResponder& responder);
NodePtr route_own(Context& context, const Router& router);
NodePtr mss_clamp(Context& context, const Router& router);
NodePtr oversize(Context& context, const Router& router, const TransitPolicy& policy);
NodePtr icmp_error(Context& context, const Router& router, u64 per_second);
/// The same as `route_own`, for the errors, which are made after that has run.
NodePtr route_error(Context& context, const Router& router);
NodePtr next_hop(Context& context, const Router& router);
NodePtr punt_linux(Context& context, HandoffRings& rings, u64 transit_per_second);

}  // namespace surplus::nodes

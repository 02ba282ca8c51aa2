// The endpoint's nodes, in the order in which a packet meets them. Each is in the file of its name.
#pragma once

#include "nodes/endpoint/endpoint_state.hpp"
#include "nodes/endpoint/needs.hpp"

namespace surplus::nodes {

NodePtr endpoint_release(Context& context, EndpointState& endpoint);
NodePtr endpoint_withdraw(Context& context, EndpointState& endpoint);
NodePtr endpoint_classify(Context& context, EndpointState& endpoint);
NodePtr endpoint_mss(Context& context, EndpointState& endpoint);
NodePtr endpoint_out(Context& context, EndpointState& endpoint);
NodePtr endpoint_in(Context& context, EndpointState& endpoint);

}  // namespace surplus::nodes

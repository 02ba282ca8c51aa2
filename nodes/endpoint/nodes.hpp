// The endpoint's nodes, in the order in which a packet meets them. Each is in the file of its name.
#pragma once

#include "nodes/endpoint/endpoint_state.hpp"
#include "nodes/endpoint/needs.hpp"

namespace surplus::nodes {

// What a trace says of a packet that no rule covers.
inline constexpr std::string_view no_outbound_rule =
    "left alone: no rule has this source as local and this destination as remote";
inline constexpr std::string_view no_inbound_rule = "left alone: no rule covers it as inbound";

NodePtr endpoint_release(Context& context, EndpointState& endpoint);
NodePtr endpoint_classify(Context& context, EndpointState& endpoint);
NodePtr endpoint_sample(Context& context, EndpointState& endpoint);
NodePtr endpoint_withdraw(Context& context, EndpointState& endpoint);
NodePtr endpoint_mss(Context& context, EndpointState& endpoint);
NodePtr endpoint_out(Context& context, EndpointState& endpoint);
NodePtr endpoint_in(Context& context, EndpointState& endpoint);

}  // namespace surplus::nodes

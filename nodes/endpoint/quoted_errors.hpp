#pragma once

#include "nodes/endpoint/endpoint_state.hpp"

namespace surplus::nodes {

/// Deals with an inbound packet that may be an ICMP error about something that the endpoint sent.
/// The host gets one error for each of its datagrams, and none about what it never sent. Returns
/// false if the packet goes on, perhaps with another quote.
bool take_error(Context& context, EndpointState& endpoint, Packet& packet) noexcept;

}  // namespace surplus::nodes

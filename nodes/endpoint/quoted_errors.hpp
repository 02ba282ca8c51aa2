#pragma once

#include "nodes/endpoint/endpoint_state.hpp"

namespace surplus::nodes {

/// Handles an inbound packet that may be an ICMP error about something that the endpoint sent. The
/// host gets one error for each of its datagrams, and none about what it never sent. Returns false
/// if the packet is to be forwarded; its quote may have been rewritten.
bool take_error(Context& context, EndpointState& endpoint, Packet& packet) noexcept;

}  // namespace surplus::nodes

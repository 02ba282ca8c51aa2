#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter not_ip{"not_ip", CounterKind::event, "Frames that carry neither IPv4 nor IPv6, be it inside PPPoE or MPLS"};
inline const Counter unparsed{"unparsed", CounterKind::event, "Frames with broken IP headers, or over 4 tags or 12 extension headers"};
inline const Counter rx_chains_joined{"rx_chains_joined", CounterKind::event, "Frames that a driver delivered in several buffers, and that were copied into one"};
inline const Counter mss_clamped{"mss_clamped", CounterKind::event, "TCP SYNs whose MSS was lowered"};
inline const Counter drop_rate_limited{"drop_rate_limited", CounterKind::drop, "Packets for the router itself or for unresolved hosts, over their limits"};
inline const Counter drop_no_buffer{"drop_no_buffer", CounterKind::drop, "Frames lost because their replacements could not be made"};
inline const Counter drop_over_mtu{"drop_over_mtu", CounterKind::drop, "Frames that exceed the egress MTU"};
inline const Counter drop_tx_refused{"drop_tx_refused", CounterKind::drop, "Frames that the egress port refused, as when its link is down"};
inline const Counter drop_tx_full{"drop_tx_full", CounterKind::drop, "Frames that the egress port had no room for"};
// clang-format on

}  // namespace surplus::counter

#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter not_ip{"not_ip", CounterKind::event, "Frames with no IPv4 or IPv6 in them, such as ARP"};
inline const Counter unparsed{"unparsed", CounterKind::event, "Frames with broken IP headers, more than 4 VLAN tags, or more than 12 IPv6 extension headers"};
inline const Counter rx_chains_joined{"rx_chains_joined", CounterKind::event, "Frames that a driver delivered in several buffers, and that were copied into one"};
inline const Counter mss_clamped{"mss_clamped", CounterKind::event, "TCP SYNs whose maximum segment size (MSS) was lowered"};
inline const Counter drop_rate_limited{"drop_rate_limited", CounterKind::drop, "Packets for the router itself or for an unresolved next hop, beyond their rate limit",
    {Severity::frequent, "`surplus trace` shows who sends them"}};
inline const Counter drop_no_buffer{"drop_no_buffer", CounterKind::drop, "Frames that had to be split or rebuilt when no packet buffer was free",
    {Severity::frequent, "Raise the key buffers"}};
inline const Counter drop_over_mtu{"drop_over_mtu", CounterKind::drop, "Frames larger than the MTU of the outgoing port",
    {Severity::frequent, "Give both ports the same MTU, or lower the senders' MTU"}};
inline const Counter drop_tx_refused{"drop_tx_refused", CounterKind::drop, "Frames that the outgoing port refused, for example because its link is down",
    {Severity::frequent, "Check the outgoing port's link"}};
inline const Counter drop_tx_full{"drop_tx_full", CounterKind::drop, "Frames that found the outgoing port's queue full",
    {Severity::frequent, "The outgoing link is slower than the traffic"}};
// clang-format on

}  // namespace surplus::counter

#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter ip_fragmented{"ip_fragmented", CounterKind::event, "IPv4 packets that the router fragmented"};
inline const Counter echo_answered{"echo_answered", CounterKind::event, "Echo requests to the router that were answered"};
inline const Counter icmp_sent{"icmp_sent", CounterKind::event, "ICMP errors that the router sent"};
inline const Counter icmp_withheld{"icmp_withheld", CounterKind::event, "ICMP errors that were not sent, because of --icmp-rate"};
inline const Counter to_linux{"to_linux", CounterKind::event, "Frames that the router handed to Linux, through a twin interface"};
inline const Counter routed_by_linux{"routed_by_linux", CounterKind::event, "Packets that the router handed to Linux to route, since it cannot follow their route or rule"};
inline const Counter from_linux{"from_linux", CounterKind::event, "Frames that Linux sent through a twin interface"};
inline const Counter kernel_routes_ignored{"kernel_routes_ignored", CounterKind::event, "Linux routes that the router cannot follow, and whose packets it hands to Linux; the log says why"};
inline const Counter kernel_routes_dumped{"kernel_routes_dumped", CounterKind::event, "Times that the router read all of Linux's routes"};
inline const Counter netlink_overruns{"netlink_overruns", CounterKind::event, "Times that Linux's routes changed too fast to follow, and were all read again"};
inline const Counter drop_no_interface{"drop_no_interface", CounterKind::drop, "Frames on a port or VLAN where the router has no address, or whose twin is down", {Severity::routine}};
inline const Counter drop_not_ours{"drop_not_ours", CounterKind::drop, "Frames for another MAC address, or for a service that the router does not have", {Severity::routine}};
inline const Counter drop_bad_header{"drop_bad_header", CounterKind::drop, "Packets whose IP, ARP or ICMP header is invalid", {Severity::routine}};
inline const Counter drop_martian{"drop_martian", CounterKind::drop, "Packets with a source or destination that routers never forward", {Severity::routine}};
inline const Counter drop_no_route{"drop_no_route", CounterKind::drop, "Packets for which there is no route", {Severity::routine}};
inline const Counter drop_blackhole{"drop_blackhole", CounterKind::drop, "Packets whose route is a blackhole, unreachable or prohibit", {Severity::routine}};
inline const Counter drop_linux_refused{"drop_linux_refused", CounterKind::drop, "Frames for Linux that the router's twin interface did not accept",
    {Severity::frequent, "Linux is too slow for them, or the twin is down"}};
inline const Counter drop_no_twin{"drop_no_twin", CounterKind::drop, "Packets that only Linux can route, which arrived on an interface with no twin",
    {Severity::frequent, "Give that interface a twin, with the key linux"}};
inline const Counter drop_hop_limit{"drop_hop_limit", CounterKind::drop, "Packets whose TTL or hop limit ran out", {Severity::routine}};
inline const Counter drop_unresolved{"drop_unresolved", CounterKind::drop, "Packets whose next hop did not answer ARP or neighbour discovery, or whose hold queue was full",
    {Severity::frequent, "`surplus show neighbors` has the next hops that do not answer"}};
// clang-format on

}  // namespace surplus::counter

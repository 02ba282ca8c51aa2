#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter min_pmtu_rewritten{"min_pmtu_rewritten", CounterKind::event, "IPv6 packets whose MinPMTU option was lowered to the outgoing MTU"};
inline const Counter frag_expired{"frag_expired", CounterKind::event, "Incomplete datagrams given up because a piece did not arrive in time",
    {Severity::frequent, "The path loses pieces: look for congestion, or for a rate limit on UDP", "reassembled"}};
inline const Counter frag_evicted{"frag_evicted", CounterKind::event, "Incomplete datagrams given up because the reassembly table was full",
    {Severity::table_full, "Raise the key reassembly-memory or reassembly-per-pair"}};
inline const Counter frag_abandoned{"frag_abandoned", CounterKind::event, "Incomplete datagrams given up because of a faulty piece",
    {Severity::frequent, "Something on the path changes pieces, or their sender is faulty. `surplus show counters` names the fault", "reassembled"}};
inline const Counter ip_reassembly_failed{"ip_reassembly_failed", CounterKind::event, "Fragmented IP packets that could not be reassembled",
    {Severity::frequent, "The path loses IP fragments. If they come from a peer, run `surplus status` there", "ip_reassembled"}};
inline const Counter answer_sent{"answer_sent", CounterKind::event, "Answers sent to peers' probes"};
inline const Counter answer_withheld{"answer_withheld", CounterKind::event, "Probes left unanswered, because of a rate limit or a multicast or broadcast address"};
inline const Counter drop_policy{"drop_policy", CounterKind::drop, "Frames with a fault that --drop names", {Severity::routine}};
// clang-format on

}  // namespace surplus::counter

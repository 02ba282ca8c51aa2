#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter min_pmtu_rewritten{"min_pmtu_rewritten", CounterKind::event, "Packets whose Min-PMTU was lowered"};
inline const Counter frag_expired{"frag_expired", CounterKind::event, "FRAG datagrams that did not complete in time"};
inline const Counter frag_evicted{"frag_evicted", CounterKind::event, "Unfinished FRAG datagrams that made room for newer ones"};
inline const Counter frag_abandoned{"frag_abandoned", CounterKind::event, "Unfinished FRAG datagrams given up because of a later piece"};
inline const Counter ip_reassembly_failed{"ip_reassembly_failed", CounterKind::event, "Fragmented IP packets that never completed"};
inline const Counter answer_sent{"answer_sent", CounterKind::event, "Probes that were answered"};
inline const Counter answer_withheld{"answer_withheld", CounterKind::event, "Probes left unanswered: over a rate limit, or from a group address"};
inline const Counter drop_policy{"drop_policy", CounterKind::drop, "Frames with a verdict named in --drop"};
// clang-format on

}  // namespace surplus::counter

#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter apc_added{"apc_added", CounterKind::event, "Datagrams that the endpoint gave an APC"};
inline const Counter split{"split", CounterKind::event, "Datagrams that the endpoint sent as FRAG pieces"};
inline const Counter passed_corrupt{"passed_corrupt", CounterKind::event, "Outbound datagrams left untouched for a wrong checksum"};
inline const Counter passed_over_mrds{"passed_over_mrds", CounterKind::event, "Outbound datagrams left untouched, as more than the peer reassembles"};
inline const Counter passed_zero_checksum{"passed_zero_checksum", CounterKind::event, "Outbound IPv6 datagrams left untouched for a checksum of zero, on a port outside --zero-checksum-ports"};
inline const Counter passed_quic{"passed_quic", CounterKind::event, "Outbound QUIC datagrams left untouched, under quic=pass"};
inline const Counter icmp_translated{"icmp_translated", CounterKind::event, "ICMP errors about a FRAG piece that were passed on to the datagram's sender"};
inline const Counter paths_open{"paths_open", CounterKind::level, "Paths that DPLPMTUD keeps now"};
inline const Counter path_inherited{"path_inherited", CounterKind::event, "Paths whose first probe, or whose silence, came from the PMTU cache"};
inline const Counter path_table_full{"path_table_full", CounterKind::event, "Datagrams for whose flow there was no room in the path table"};
inline const Counter wait_expired{"wait_expired", CounterKind::event, "Flows that waited for a first answer in vain"};
inline const Counter wait_room_full{"wait_room_full", CounterKind::event, "Flows and fragmented datagrams whose wait was cut short, for lack of room"};
inline const Counter probe_sent{"probe_sent", CounterKind::event, "DPLPMTUD probes sent"};
inline const Counter probe_in_data{"probe_in_data", CounterKind::event, "Datagrams that carried a REQ, to check the size of a busy flow"};
inline const Counter probe_deferred{"probe_deferred", CounterKind::event, "Probes that had to wait for --probe-bandwidth"};
inline const Counter withdrawal_sent{"withdrawal_sent", CounterKind::event, "Messages that told a peer that this endpoint is stopping"};
inline const Counter answer_accepted{"answer_accepted", CounterKind::event, "Answers to probes of ours"};
inline const Counter answer_unexpected{"answer_unexpected", CounterKind::event, "Answers with a token that is no recent probe's"};
inline const Counter ptb_accepted{"ptb_accepted", CounterKind::event, "PTBs that quoted a probe of ours"};
inline const Counter ptb_rejected{"ptb_rejected", CounterKind::event, "PTBs with a wrong token or an impossible size"};
inline const Counter timer_late{"timer_late", CounterKind::event, "DPLPMTUD timers that ran over 10 ms late"};
inline const Counter control_ring_full{"control_ring_full", CounterKind::event, "Reports to the control core that found its ring full"};
inline const Counter log_suppressed{"log_suppressed", CounterKind::event, "Log lines left out by the rate limit"};
inline const Counter drop_invalid{"drop_invalid", CounterKind::drop, "Inbound endpoint frames that a receiver must drop, and damaged pieces"};
inline const Counter drop_apc_bad{"drop_apc_bad", CounterKind::drop, "Inbound endpoint datagrams whose APC failed"};
inline const Counter drop_apc_missing{"drop_apc_missing", CounterKind::drop, "Inbound endpoint datagrams without the APC that the rule requires", Counter::Log::rises};
inline const Counter drop_told_sender{"drop_told_sender", CounterKind::drop, "Outbound datagrams answered with a PTB, under oversize=ptb"};
// clang-format on

}  // namespace surplus::counter

#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter apc_added{"apc_added", CounterKind::event, "Outbound datagrams that were given a payload CRC (APC)"};
inline const Counter split{"split", CounterKind::event, "Outbound datagrams that were split into pieces (FRAG)"};
inline const Counter passed_corrupt{"passed_corrupt", CounterKind::event, "Outbound datagrams sent unchanged, because a checksum was wrong"};
inline const Counter passed_over_mrds{"passed_over_mrds", CounterKind::event, "Outbound datagrams sent unchanged, because they are larger than the peer can reassemble (MRDS)",
    {Severity::always, "Run surplus at the far end, which reassembles any size"}};
inline const Counter passed_zero_checksum{"passed_zero_checksum", CounterKind::event, "Outbound IPv6 datagrams sent unchanged, because they have no checksum and their port is not in --zero-checksum-ports",
    {Severity::always, "Add the port to the key zero-checksum-ports at both ends. The log names it"}};
inline const Counter passed_quic{"passed_quic", CounterKind::event, "Outbound QUIC datagrams sent unchanged, under quic=pass"};
inline const Counter icmp_translated{"icmp_translated", CounterKind::event, "ICMP errors about a piece that were passed on to the sender of the whole datagram"};
inline const Counter paths_open{"paths_open", CounterKind::level, "Paths in the path table now"};
inline const Counter paths_silent{"paths_silent", CounterKind::level, "Paths in use whose peer answers no probe"};
inline const Counter path_inherited{"path_inherited", CounterKind::event, "New paths that took a size to try, or the news of a silent service, from the PMTU cache or their peer"};
inline const Counter path_table_full{"path_table_full", CounterKind::event, "Datagrams whose flow found the path table full of flows in use; see --paths",
    {Severity::table_full, "Raise the key paths, or narrow the rules with ports="}};
inline const Counter path_evicted{"path_evicted", CounterKind::event, "Idle paths that gave way to new ones, because the path table was full"};
inline const Counter peers_open{"peers_open", CounterKind::level, "Pairs of hosts in the table of peers now"};
inline const Counter peer_table_full{"peer_table_full", CounterKind::event, "Packets whose hosts found no room in the table of peers; see --peers",
    {Severity::table_full, "Raise the key peers"}};
inline const Counter greeting_sent{"greeting_sent", CounterKind::event, "Packets sent to peers' own port and to port 0, to find the peers and to watch their paths"};
inline const Counter greeting_withheld{"greeting_withheld", CounterKind::event, "Greetings left out by the cap on addresses that have never answered"};
inline const Counter greeting_answered{"greeting_answered", CounterKind::event, "Greetings that this endpoint answered"};
inline const Counter announcement_sent{"announcement_sent", CounterKind::event, "Small probes that told a peer of a flow, because that peer cannot greet this endpoint"};
inline const Counter wrapped{"wrapped", CounterKind::event, "Packets whose options were sent inside the UDP payload, under wrap=on"};
inline const Counter unwrapped{"unwrapped", CounterKind::event, "Packets that arrived like that"};
inline const Counter wait_expired{"wait_expired", CounterKind::event, "Flows and SYNs that were held for the whole wait, and got no answer from the peer",
    {Severity::routine, "If the round trip is longer than endpoint-wait, raise that key"}};
inline const Counter wait_room_full{"wait_room_full", CounterKind::event, "Flows that were sent on early, and fragmented datagrams that were given up, because the hold queue was full",
    {Severity::table_full, "Raise the key endpoint-buffers. If that is no cure, look for lost IP fragments between the senders and surplus"}};
inline const Counter incomplete_dropped{"incomplete_dropped", CounterKind::event, "Outbound datagrams that lost an IP fragment under overload, and were dropped whole"};
inline const Counter sampled{"sampled", CounterKind::event, "Copies by which a host watches the packets that stay in the kernel; they also count as received"};
inline const Counter probe_sent{"probe_sent", CounterKind::event, "Probes sent, to find or check a path's MTU"};
inline const Counter probe_in_data{"probe_in_data", CounterKind::event, "Datagrams of a busy flow that also served as a probe"};
inline const Counter probe_deferred{"probe_deferred", CounterKind::event, "Probes that had to wait for --probe-bandwidth"};
inline const Counter withdrawal_sent{"withdrawal_sent", CounterKind::event, "Notices to peers that this endpoint is stopping, or that their rule has gone"};
inline const Counter answer_accepted{"answer_accepted", CounterKind::event, "Answers that peers sent to this endpoint's probes"};
inline const Counter answer_unexpected{"answer_unexpected", CounterKind::event, "Answers that match no recent probe"};
inline const Counter ptb_accepted{"ptb_accepted", CounterKind::event, "ICMP too-big errors (PTB) about one of this endpoint's probes"};
inline const Counter ptb_rejected{"ptb_rejected", CounterKind::event, "ICMP too-big errors (PTB) that were ignored, for a wrong token or an impossible size"};
inline const Counter timer_late{"timer_late", CounterKind::event, "Probe timers that ran more than 10 ms late"};
inline const Counter control_ring_full{"control_ring_full", CounterKind::event, "Messages from a worker to the control core that were lost, because the queue was full",
    {Severity::frequent, "The control core is too slow for so many new flows: give it a core of its own, or narrow the rules"}};
inline const Counter log_suppressed{"log_suppressed", CounterKind::event, "Log lines left out by the rate limit"};
inline const Counter drop_invalid{"drop_invalid", CounterKind::drop, "Inbound packets under an endpoint rule that were damaged or invalid",
    {Severity::frequent, "`surplus show counters` names the fault, and `surplus trace` shows the packets"}};
inline const Counter drop_incomplete{"drop_incomplete", CounterKind::drop, "Outbound IP fragments whose datagram had lost another under overload",
    {Severity::frequent, "surplus is too slow for the traffic: add workers, or give it cores of its own"}};
inline const Counter drop_apc_bad{"drop_apc_bad", CounterKind::drop, "Inbound datagrams whose payload CRC (APC) was wrong",
    {Severity::always, "Something on the path changes payloads, such as a NAT that rewrites SIP"}};
inline const Counter drop_apc_missing{"drop_apc_missing", CounterKind::drop, "Inbound datagrams with no payload CRC (APC), under a rule with apc=require",
    {Severity::always, "Give the far end's rule apc=on, or take apc=require out of this one"}, Counter::Log::rises};
inline const Counter drop_told_sender{"drop_told_sender", CounterKind::drop, "Outbound datagrams whose sender got an ICMP too-big error, under oversize=ptb", {Severity::routine}};
// clang-format on

}  // namespace surplus::counter

// Every counter is declared here or, for the receiver's findings, in protocol/findings.hpp.
#pragma once

#include "pipeline/relaxed.hpp"
#include "protocol/findings.hpp"
#include "protocol/reassembly_table.hpp"

namespace surplus {

/// A counter's place in the balance: what comes `in` goes `out`, or is a `drop`. An `event` is
/// outside the balance, and a `level` can also fall.
enum class Tally : u8 { in, out, drop, event, level };

// clang-format off
#define SURPLUS_COUNTERS(X) \
    X(rx_packets, in, "Frames received") \
    X(tx_packets, out, "Frames sent") \
    X(created, in, "Frames made here: pieces, IP fragments, probes, answers and errors") \
    X(consumed, out, "Frames that ended here as intended, or that live on in those created") \
    X(not_ip, event, "Frames that carry neither IPv4 nor IPv6, be it inside PPPoE or MPLS") \
    X(unparsed, event, "Frames with broken IP headers, or over 4 tags or 12 extension headers") \
    X(checksum_finished, event, "Frames whose checksum the sender had left to offload") \
    X(segmented, event, "GSO or GRO frames that were cut up; each segment counts as received") \
    X(rx_chains_joined, event, "Frames that a driver delivered in several buffers, and that were copied into one") \
    X(min_pmtu_rewritten, event, "Packets whose Min-PMTU was lowered") \
    X(frag_expired, event, "FRAG datagrams that did not complete in time") \
    X(frag_evicted, event, "Unfinished FRAG datagrams that made room for newer ones") \
    X(frag_abandoned, event, "Unfinished FRAG datagrams given up because of a later piece") \
    X(ip_reassembly_failed, event, "Fragmented IP packets that never completed") \
    X(apc_added, event, "Datagrams that the endpoint gave an APC") \
    X(split, event, "Datagrams that the endpoint sent as FRAG pieces") \
    X(passed_corrupt, event, "Outbound datagrams left untouched for a wrong checksum") \
    X(passed_over_mrds, event, "Outbound datagrams left untouched, as more than the peer reassembles") \
    X(passed_zero_checksum, event, "Outbound IPv6 datagrams left untouched for a checksum of zero, on a port outside --zero-checksum-ports") \
    X(passed_quic, event, "Outbound QUIC datagrams left untouched, under quic=pass") \
    X(icmp_translated, event, "ICMP errors about a FRAG piece that were passed on to the datagram's sender") \
    X(paths_open, level, "Paths that DPLPMTUD keeps now") \
    X(path_inherited, event, "Paths whose first probe, or whose silence, came from the PMTU cache") \
    X(path_table_full, event, "Datagrams for whose flow there was no room in the path table") \
    X(wait_expired, event, "Flows that waited for a first answer in vain") \
    X(wait_room_full, event, "Flows and fragmented datagrams whose wait was cut short, for lack of room") \
    X(probe_sent, event, "DPLPMTUD probes sent") \
    X(probe_in_data, event, "Datagrams that carried a REQ, to check the size of a busy flow") \
    X(probe_deferred, event, "Probes that had to wait for --probe-bandwidth") \
    X(answer_sent, event, "Probes that were answered") \
    X(answer_withheld, event, "Probes left unanswered: over a rate limit, or from a group address") \
    X(withdrawal_sent, event, "Messages that told a peer that this endpoint is stopping") \
    X(answer_accepted, event, "Answers to probes of ours") \
    X(answer_unexpected, event, "Answers with a token that is no recent probe's") \
    X(ptb_accepted, event, "PTBs that quoted a probe of ours") \
    X(ptb_rejected, event, "PTBs with a wrong token or an impossible size") \
    X(timer_late, event, "DPLPMTUD timers that ran over 10 ms late") \
    X(control_ring_full, event, "Reports to the control core that found its ring full") \
    X(log_suppressed, event, "Log lines left out by the rate limit") \
    X(capture_missed, event, "Frames and steps left out of a capture or a trace, whose client was too slow") \
    X(reloaded, event, "Reloads of the configuration that took effect") \
    X(reload_refused, event, "Reloads that were refused, and changed nothing") \
    X(no_buffer, event, "Times that frames could not be made, for an empty pool or a full burst") \
    X(ip_fragmented, event, "IPv4 packets that the router fragmented") \
    X(mss_clamped, event, "TCP SYNs whose MSS was lowered") \
    X(echo_answered, event, "Echo requests to the router that were answered") \
    X(icmp_sent, event, "ICMP errors that the router sent") \
    X(icmp_withheld, event, "ICMP errors left unsent, over --icmp-rate") \
    X(drop_no_interface, drop, "Frames on a port or VLAN where the router has no address") \
    X(drop_not_ours, drop, "Frames for another MAC address, or of a protocol or port that the router does not serve") \
    X(drop_bad_header, drop, "Packets whose IP, ARP or ICMP header a router must refuse") \
    X(drop_martian, drop, "Packets whose source or destination is never forwarded") \
    X(drop_no_route, drop, "Packets for which there is no route") \
    X(drop_hop_limit, drop, "Packets whose TTL or hop limit ran out") \
    X(drop_unresolved, drop, "Packets whose next hop did not answer, or that had no room to wait for it") \
    X(drop_rate_limited, drop, "Packets for the router itself or for unresolved hosts, over their limits") \
    X(drop_invalid, drop, "Inbound endpoint frames that a receiver must drop, and damaged pieces") \
    X(drop_apc_bad, drop, "Inbound endpoint datagrams whose APC failed") \
    X(drop_apc_missing, drop, "Inbound endpoint datagrams without the APC that the rule requires") \
    X(drop_told_sender, drop, "Outbound datagrams answered with a PTB, under oversize=ptb") \
    X(drop_no_buffer, drop, "Frames lost because their replacements could not be made") \
    X(drop_policy, drop, "Frames with a verdict named in --drop") \
    X(drop_over_mtu, drop, "Frames that exceed the egress MTU") \
    X(drop_rx_too_long, drop, "Frames too long for a packet buffer, and so for every MTU") \
    X(drop_rx_unsegmented, drop, "GSO frames whose headers could not be followed, to cut them up") \
    X(drop_handoff_full, drop, "Frames for another core whose ring was full") \
    X(drop_tx_refused, drop, "Frames that the egress port refused, as when its link is down") \
    X(drop_tx_full, drop, "Frames that the egress port had no room for") \
    X(rx_missed, event, "Frames that a device or the kernel lost because they were not fetched in time") \
    X(rx_errors, event, "Frames that a device received damaged or too long") \
    X(rx_no_buffer, event, "Times that a port found the pool empty; what it then loses is in rx_missed") \
    X(tx_errors, event, "Frames that a device or the kernel accepted, and then lost") \
    X(buffers_in_use, level, "Packet buffers that are out of the pool now")
// clang-format on

/// The findings come first, so a finding's number is its counter's.
enum class Counter : u8 {
#define X(name, kind, description) name,
    SURPLUS_FINDINGS(X) SURPLUS_COUNTERS(X)
#undef X
};

struct CounterInfo {
    std::string_view name;
    Tally tally;
    std::string_view description;
};

inline constexpr std::array counter_table{
#define X(name, effect, description) CounterInfo{#name, Tally::event, description},
    SURPLUS_FINDINGS(X)
#undef X
#define X(name, tally, description) CounterInfo{#name, Tally::tally, description},
        SURPLUS_COUNTERS(X)
#undef X
};

/// One thread's counters.
class Counters {
public:
    void add(Counter counter, u64 amount = 1) noexcept {
        values_[static_cast<size_t>(counter)] += amount;
    }

    void subtract(Counter level) noexcept { add(level, ~u64{0}); }

    void add(Findings findings, u64 amount = 1) noexcept {
        findings.each([&](Finding finding) { add(static_cast<Counter>(finding), amount); });
    }

    void add(const Counters& others) noexcept {
        for (size_t i = 0; i < values_.size(); ++i) {
            values_[i] += others.values_[i];
        }
    }

    /// For a `Receiver`: counts the datagrams that it gives up.
    auto on_loss() noexcept {
        return [this](Layer layer, Loss loss) {
            add(layer == Layer::ip      ? Counter::ip_reassembly_failed
                : loss == Loss::expired ? Counter::frag_expired
                : loss == Loss::evicted ? Counter::frag_evicted
                                        : Counter::frag_abandoned);
        };
    }

    u64 operator[](Counter counter) const noexcept { return values_[static_cast<size_t>(counter)]; }

private:
    std::array<Relaxed<u64>, counter_table.size()> values_;
};

}  // namespace surplus

#pragma once

#include "protocol/peering/keys.hpp"

namespace surplus::peering {

/// What the forwarding of datagrams needs to know of a peer.
struct PeerView {
    Key key = 0;  ///< The peer's key, from its latest answer to a greeting.
    /// The largest unfragmented packet, and the largest IP fragment, that need no help.
    u16 size = 0;
    u16 fragment_size = 0;
    u16 tcp_size = 0;  ///< 0 if none has been found.
    u16 wait_ms = 0;   ///< How long a datagram may be held.

    bool is_pending : 1 = false;    ///< First contact is not over, so large datagrams wait.
    bool is_sizing : 1 = false;     ///< The first search is not over, so SYNs wait.
    bool is_present : 1 = false;    ///< The peer answers greetings, or probes to port 0.
    bool is_proven : 1 = false;     ///< The peer has returned a token of ours at some time.
    bool takes_probes : 1 = false;  ///< Probes and pieces will not reach the peer's programs.
    bool has_stopped : 1 = false;   ///< The peer has said that it stopped, and is not back.
    bool has_silent_flows : 1 = false;
    bool wraps : 1 = false;
    bool finds_path_healthy : 1 = false;  ///< Reported by a peer that we cannot greet.
    bool is_one_sided : 1 = false;  ///< The peer cannot greet us, so we watch both directions.
    bool announces : 1 = false;     ///< As above, and help is needed: flows are announced.
    bool lists_flows : 1 = false;   ///< We announce, or soon may, so small flows get paths too.

    bool operator==(const PeerView&) const = default;
};

/// What a datagram asks of its path.
struct Demand {
    u16 packet_size = 0;  ///< The size of its largest IP packet.
    bool is_fragmented = false;
    bool insists = false;  ///< The rule wants options on it, whatever the path.

    bool needs_help(const PeerView& peer) const noexcept {
        return insists || packet_size > (is_fragmented ? peer.fragment_size : peer.size);
    }
};

/// The traffic between two hosts since the last report.
struct Use {
    bool is_traffic : 1 = false;  ///< False if the report is only for a prompt.
    bool is_large : 1 = false;
    bool is_busy : 1 = false;        ///< Several large datagrams have been sent unchanged.
    bool has_fragments : 1 = false;  ///< Some of those were IP fragments.
    bool waits : 1 = false;          ///< A datagram is held for first contact.
    bool is_inbound : 1 = false;     ///< The latest packet was inbound, so it may be forged.
};

}  // namespace surplus::peering

#pragma once

#include "protocol/peering/keys.hpp"

namespace surplus::peering {

/// What the forwarding of datagrams needs to know of a peer.
struct PeerView {
    Key key = 0;  ///< The peer's own, from its latest answer to a greeting.
    /// Packets of up to these sizes need no help: whole ones, and IP fragments.
    u16 size = 0;
    u16 fragment_size = 0;
    u16 tcp_size = 0;  ///< 0 if none has been found.
    u16 wait_ms = 0;   ///< How long a datagram may be held.

    bool is_pending : 1 = false;    ///< First contact is not over, so large datagrams wait.
    bool is_sizing : 1 = false;     ///< Nor is the first search, for which a SYN waits.
    bool is_present : 1 = false;    ///< It answers greetings, or probes to port 0.
    bool is_proven : 1 = false;     ///< It has returned a token of ours, now or earlier.
    bool takes_probes : 1 = false;  ///< Its programs will see no probe and no piece.
    bool has_stopped : 1 = false;   ///< It has said so, and has not come back.
    bool has_silent_flows : 1 = false;
    bool wraps : 1 = false;
    bool finds_path_healthy : 1 = false;  ///< It has said so, and cannot be greeted.
    bool is_one_sided : 1 = false;  ///< It cannot greet us, so both directions are ours to watch.
    bool announces : 1 = false;     ///< Nor can it tell our flows from others, and help is needed.
    bool lists_flows : 1 = false;   ///< That is so, or may be soon, so small flows have paths too.

    bool operator==(const PeerView&) const = default;
};

/// What a datagram asks of its path.
struct Demand {
    u16 packet_size = 0;  ///< Of its largest packet.
    bool is_fragmented = false;
    bool insists = false;  ///< Its rule wants options on it, whatever the path.

    bool needs_help(const PeerView& peer) const noexcept {
        return insists || packet_size > (is_fragmented ? peer.fragment_size : peer.size);
    }
};

/// What has passed between two hosts since the last report.
struct Use {
    bool is_traffic : 1 = false;  ///< Otherwise a host has only prompted its own endpoint.
    bool is_large : 1 = false;
    bool is_busy : 1 = false;  ///< Several large datagrams have gone unchanged, on the peer's word.
    bool has_fragments : 1 = false;  ///< Some of those were IP fragments.
    bool waits : 1 = false;          ///< A datagram is held for first contact.
    bool is_inbound : 1 = false;     ///< The latest was, so anyone may have sent it.
};

}  // namespace surplus::peering

#pragma once

#include "nodes/endpoint/decision.hpp"
#include "nodes/endpoint/hold_queue.hpp"
#include "protocol/reassembly/ip_reassembly.hpp"

namespace surplus::nodes {

/// A host's datagram, and the frames in which it came.
struct Outgoing {
    MutableBytes buffer;  ///< Begins with the frame, and has room after it for options.
    Headers headers;
    Frames frames;
    /// Set if the datagram came in IP fragments. `buffer` then has only the start of the payload.
    const Rejoined* fragments = nullptr;

    /// For a datagram that came in one packet.
    static Outgoing of(Packet& packet, const Headers& headers) noexcept {
        return {packet.buffer(), headers, Frames::of(packet)};
    }

    size_t length() const noexcept { return headers.end - headers.l4; }
    size_t ip_headers() const noexcept { return headers.l4 - headers.l3; }
    MutableBytes udp(size_t size) const noexcept { return buffer.subspan(headers.l4, size); }
    Bytes user_data() const noexcept { return udp(length()).subspan(sizeof(UdpHeader)); }
    bool was_fragmented() const noexcept { return fragments != nullptr; }

    /// Makes sure that `buffer` has all of the payload.
    void gather() const noexcept {
        if (was_fragmented()) {
            fragments->gather();
        }
    }

    Origin origin() const noexcept {
        return {static_cast<u16>(was_fragmented() ? fragments->largest_fragment : 0),
                headers.family == Family::ipv4 && !may_fragment(buffer, headers)};
    }

    DatagramShape shape(size_t port_mtu) const noexcept {
        return {headers.family, ip_headers(),           length(), buffer.size() - headers.l4,
                origin(),       port_mtu - headers.shim};
    }
};

}  // namespace surplus::nodes

#pragma once

#include "nodes/endpoint/decision.hpp"
#include "nodes/endpoint/hold_queue.hpp"

namespace surplus::nodes {

/// A host's datagram, in one piece, and the frames in which it came.
struct Outgoing {
    MutableBytes buffer;  ///< Begins with the frame, and has room after it for options.
    const Headers& headers;
    Frames frames;
    size_t largest_fragment = 0;

    /// For one that came whole.
    static Outgoing of(Packet& packet) noexcept {
        return {packet.buffer(), packet.headers, Frames::of(packet)};
    }

    size_t length() const noexcept { return headers.end - headers.l4; }
    size_t ip_headers() const noexcept { return headers.l4 - headers.l3; }
    MutableBytes udp(size_t size) const noexcept { return buffer.subspan(headers.l4, size); }
    Bytes user_data() const noexcept { return udp(length()).subspan(sizeof(UdpHeader)); }
    bool was_fragmented() const noexcept { return frames.count > 1; }

    Origin origin() const noexcept {
        return {static_cast<u16>(largest_fragment),
                headers.family == Family::ipv4 && !may_fragment(buffer, headers)};
    }

    DatagramShape shape(size_t port_mtu) const noexcept {
        return {headers.family, ip_headers(),           length(), buffer.size() - headers.l4,
                origin(),       port_mtu - headers.shim};
    }
};

}  // namespace surplus::nodes

#pragma once

#include "nodes/endpoint/waiting_room.hpp"
#include "protocol/option_writer.hpp"

namespace surplus::nodes {

/// A host's datagram, in one piece, and the frames in which it came.
struct Outgoing {
    MutableBytes buffer;  ///< Begins with the frame, and has room after it for an APC.
    const Headers& headers;
    Frames frames;

    /// For one that came whole.
    static Outgoing of(Packet& packet) noexcept {
        return {packet.buffer(), packet.headers, Frames::of(packet)};
    }

    size_t length() const noexcept { return headers.end - headers.l4; }
    size_t ip_headers() const noexcept { return headers.l4 - headers.l3; }
    size_t udp_size(bool apc) const noexcept { return apc ? size_with_apc(length()) : length(); }
    size_t ip_size(bool apc) const noexcept { return ip_headers() + udp_size(apc); }
    MutableBytes udp(bool apc) const noexcept { return buffer.subspan(headers.l4, udp_size(apc)); }
    Bytes user_data() const noexcept { return udp(false).subspan(sizeof(UdpHeader)); }
    bool was_fragmented() const noexcept { return frames.count > 1; }
};

}  // namespace surplus::nodes

#pragma once

#include "util/bytes.hpp"

namespace surplus {

/// `virtio_net_hdr`, whose own header is not C++. Packet sockets and taps have it before a frame.
struct OffloadHeader {
    static constexpr u8 checksum_is_open = 1;  ///< In `flags`.
    static constexpr u8 udp_segments = 5;      ///< As `gso_type`.

    u8 flags;
    u8 gso_type;
    u16 header_size;
    u16 segment_size;
    u16 checksum_start;
    u16 checksum_offset;
};

}  // namespace surplus

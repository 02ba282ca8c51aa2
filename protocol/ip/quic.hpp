// Just enough of QUIC to recognise the start of a connection.
#pragma once

#include "util/bytes.hpp"

namespace surplus {

/// The first byte, and the version.
inline constexpr size_t quic_start_size = 1 + sizeof(Be32);

/// Whether a datagram's user data has the version and the type of an Initial packet (RFC 9000
/// §17.2.2, RFC 9369 §3.2). The fixed bit is ignored, since RFC 9287 lets it vary.
inline bool starts_like_quic_initial(Bytes data) noexcept {
    constexpr u8 long_header = 0x80;
    if (data.size() < quic_start_size) {
        return false;
    }
    const u32 version = view<Be32>(data, 1);
    const bool is_second = version == 0x6b3343cf;
    const bool is_draft = version >> 8 == 0xff0000;
    return (version == 1 || is_second || is_draft) && (data[0] & long_header) != 0 &&
           (data[0] >> 4 & 3) == (is_second ? 1 : 0);
}

/// Whether the packet's lengths hold together too.
inline bool is_quic_initial(Bytes data) noexcept {
    constexpr size_t longest_connection_id = 20;
    if (!starts_like_quic_initial(data)) [[likely]] {
        return false;
    }
    size_t at = quic_start_size;
    for (int each = 0; each < 2; ++each) {
        if (at >= data.size() || data[at] > longest_connection_id) {
            return false;
        }
        at += 1U + data[at];
    }
    // The token and then the rest of the packet, each after a variable-length integer.
    u64 length = 0;
    for (int each = 0; each < 2; ++each) {
        const size_t size = at < data.size() ? size_t{1} << (data[at] >> 6) : 1;
        if (at + size > data.size()) {
            return false;
        }
        length = data[at] & 0x3fU;
        for (const u8 byte : data.subspan(at + 1, size - 1)) {
            length = length << 8 | byte;
        }
        at += size + length;
    }
    constexpr u64 packet_number_and_tag = 17;
    return at <= data.size() && length >= packet_number_and_tag;
}

}  // namespace surplus

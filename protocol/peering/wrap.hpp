// Carries a datagram and its surplus area inside the payload of a plain one, for paths that drop or
// cut surplus areas. docs/endpoint.md has the format.
#pragma once

#include "protocol/ip/builder.hpp"
#include "protocol/peering/keys.hpp"

namespace surplus::peering {

struct WrapHeader {
    Be64 key;
    Be16 udp_length;  ///< The UDP Length of the inner datagram.
};

inline constexpr u16 wrap_overhead = sizeof(WrapHeader);

/// The key with which `udp` begins if it is wrapped, or 0 if it is too short for that.
inline Key wrap_key_of(Bytes udp) noexcept {
    return udp.size() >= sizeof(UdpHeader) + wrap_overhead
               ? Key{view<WrapHeader>(udp, sizeof(UdpHeader)).key}
               : 0;
}

/// `frame` is `wrap_overhead` bytes of room, followed by the frame that `headers` describe. The
/// headers move into that room.
void wrap(MutableBytes frame, Headers& headers, Key key) noexcept;

/// Undoes `wrap`, after which the frame begins `wrap_overhead` bytes later. Returns false, and
/// changes nothing, if the checksum or the inner length is wrong.
bool unwrap(MutableBytes frame, Headers& headers) noexcept;

/// Makes an ICMP error about a wrapped datagram quote the one inside. The packet gets shorter, and
/// `headers` says by how much.
void unwrap_quote(MutableBytes frame, Headers& headers, Headers quoted) noexcept;

}  // namespace surplus::peering

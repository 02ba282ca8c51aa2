// QUIC version 1's Initial packets (RFC 9000 §17.2.2). Their keys follow from a connection ID that
// travels in the clear (RFC 9001 §5.2), so they need no handshake.
#pragma once

#include <optional>
#include <vector>

#include "util/bytes.hpp"

namespace surplus::quic {

using Buffer = std::vector<u8>;

/// RFC 9000 §14.1: servers ignore an Initial in less user data than this.
inline constexpr size_t smallest_datagram = 1200;

/// The keys of one direction.
struct Keys {
    enum class Sender : u8 { client, server };

    /// `first_destination` is the connection ID to which the client first sent.
    Keys(Bytes first_destination, Sender sender);

    std::array<u8, 16> key{};
    std::array<u8, 12> iv{};
    std::array<u8, 16> header_key{};
};

struct Initial {
    Buffer destination{};
    Buffer source{};
    Buffer token{};
    u32 number = 0;
    Buffer frames{};
};

/// Adds PADDING until the packet has `size` bytes, and protects it.
Buffer seal(const Initial& packet, size_t size, const Keys& keys);
/// The first packet of a datagram, if it is an Initial that these keys protect.
std::optional<Initial> open(Bytes datagram, const Keys& keys);
/// The IDs and the token of a Retry that answers a packet to `first_destination` (RFC 9001 §5.8).
std::optional<Initial> read_retry(Bytes datagram, Bytes first_destination);

/// What the frames of an Initial say.
struct Feedback {
    struct Range {
        u64 first;
        u64 last;
    };

    std::vector<Range> acknowledged;
    std::optional<u64> close_code;
};

/// Stops at the first frame that is malformed or not allowed.
Feedback read_frames(Bytes frames);

}  // namespace surplus::quic

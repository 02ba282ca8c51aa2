// The options of RFC 9868 §11: their sizes and formats.
#pragma once

#include <algorithm>
#include <optional>

#include <surplus/options.hpp>

#include "protocol/ip/formats.hpp"

namespace surplus {

inline constexpr size_t ocs_size = 2;
/// The Length that announces the extended format.
inline constexpr u8 extended_length = 255;
inline constexpr size_t option_header_size = 2;
inline constexpr size_t extended_header_size = 4;
inline constexpr size_t apc_size = option_header_size + sizeof(Be32);

// RFC 9868 §25.3 leaves these to the implementation.
inline constexpr size_t max_options = 32;
inline constexpr size_t max_nops = 64;

/// Where the OCS stands, from the UDP header. IP headers are of even length, so the parity of the
/// UDP Length decides the alignment (RFC 9868 §8).
constexpr size_t ocs_offset(size_t udp_length) noexcept {
    return udp_length + udp_length % 2;
}

struct Frag {
    u32 id = 0;
    u16 start = 0;   ///< Where the piece's data begins, from its own UDP header.
    u16 offset = 0;  ///< Where that data belongs, from the original datagram's UDP header.
    u16 rdos = 0;    ///< In the terminal piece: the original datagram's UDP Length.
    bool terminal = false;
    bool says_alone = false;      ///< The offset was written as 0, as only a lone piece's may be.
    bool is_only_option = false;  ///< False where that is not known.

    /// The front of the piece's `data` that may be user data. Only a terminal piece says where the
    /// datagram's own surplus area begins.
    Bytes user_part(Bytes data) const noexcept {
        return terminal ? data.first(std::clamp<ptrdiff_t>(rdos - offset, 0, std::ssize(data)))
                        : data;
    }
};

/// What follows Kind and Length.
namespace format {

struct Mrds {
    Be16 size;
    u8 segments;
};

struct Timestamp {
    Be32 value;
    Be32 echo;
};

struct Frag {
    Be16 start;
    Be32 id;
    Be16 offset;
};

struct TerminalFrag {
    Frag frag;
    Be16 rdos;
};

}  // namespace format

}  // namespace surplus

// The options of RFC 9868 §11: their Kinds, their formats, and their values once read.
#pragma once

#include <optional>

#include "protocol/formats.hpp"

namespace surplus {

enum class Kind : u8 {
    eol = 0,
    nop = 1,
    apc = 2,
    frag = 3,
    mds = 4,
    mrds = 5,
    req = 6,
    res = 7,
    time = 8,
    exp = 127,
    first_unsafe = 192,
    uexp = 254,
};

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

struct Mrds {
    u16 size = 0;
    u8 segments = 0;

    bool operator==(const Mrds&) const = default;
};

struct Timestamp {
    u32 value = 0;
    u32 echo = 0;

    bool operator==(const Timestamp&) const = default;
};

/// The options that a datagram carries at most once.
struct Options {
    std::optional<u32> apc{};
    std::optional<u16> mds{};
    std::optional<Mrds> mrds{};
    std::optional<u32> req{};
    std::optional<u32> res{};
    std::optional<Timestamp> time{};

    bool operator==(const Options&) const = default;
};

/// A set of the Kinds that are reported to applications.
class Kinds {
public:
    constexpr Kinds(std::initializer_list<Kind> kinds = {}) noexcept {
        for (const Kind kind : kinds) {
            bits_ |= bit(kind);
        }
    }

    static constexpr Kinds all() noexcept { return Kinds{UINT16_MAX}; }

    static constexpr Kinds of(const Options& options) noexcept {
        const auto with = [](const auto& value, Kind kind) { return value ? bit(kind) : 0; };
        return Kinds{static_cast<u16>(with(options.apc, Kind::apc) | with(options.mds, Kind::mds) |
                                      with(options.mrds, Kind::mrds) |
                                      with(options.req, Kind::req) | with(options.res, Kind::res) |
                                      with(options.time, Kind::time))};
    }

    constexpr bool includes(Kinds others) const noexcept { return (others.bits_ & ~bits_) == 0; }
    constexpr void operator|=(Kinds others) noexcept { bits_ |= others.bits_; }
    constexpr void operator&=(Kinds others) noexcept { bits_ &= others.bits_; }

private:
    constexpr explicit Kinds(u16 bits) noexcept : bits_(bits) {}
    static constexpr u16 bit(Kind kind) noexcept {
        return static_cast<u16>(1U << static_cast<u8>(kind) % 16);
    }

    u16 bits_ = 0;
};

/// EXP or UEXP.
struct Experiment {
    u16 id = 0;
    Bytes contents{};
    Kind kind = Kind::exp;
};

struct Frag {
    u32 id = 0;
    u16 start = 0;   ///< Where the piece's data begins, from its own UDP header.
    u16 offset = 0;  ///< Where that data belongs, from the original datagram's UDP header.
    u16 rdos = 0;    ///< In the terminal piece: the original datagram's UDP Length.
    bool terminal = false;
    bool says_alone = false;  ///< The offset was written as 0, as only a lone piece's may be.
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

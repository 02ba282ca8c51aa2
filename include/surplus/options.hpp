// UDP options (RFC 9868), and reading and writing them in packets that a program holds itself.
#pragma once

#include <optional>
#include <vector>

#include "findings.hpp"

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

/// The largest datagram that a receiver reassembles, and in how many pieces (RFC 9868 §11.6).
struct Mrds {
    u16 size = 0;
    u8 segments = 0;

    bool operator==(const Mrds&) const = default;
};

/// TSval and TSecr (RFC 9868 §11.8).
struct Timestamp {
    u32 value = 0;
    u32 echo = 0;

    bool operator==(const Timestamp&) const = default;
};

/// The options that a datagram carries at most once.
struct Options {
    std::optional<u32> apc{};  ///< The CRC32c of the user data.
    std::optional<u16> mds{};  ///< The largest datagram that arrives unfragmented.
    std::optional<Mrds> mrds{};
    std::optional<u32> req{};  ///< A token that the peer is to return.
    std::optional<u32> res{};  ///< A token that is returned.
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

/// The IPv6 Minimum Path MTU option (RFC 9268).
struct MinPmtu {
    u16 minimum = 0;
    u16 returned = 0;  ///< Even: the option has no room for the lowest bit.
    bool wants_return = false;

    bool operator==(const MinPmtu&) const = default;
};

/// RFC 9868 §11.8: the least and the greatest of each TIME field among a datagram's pieces.
struct TimeRange {
    Timestamp least;
    Timestamp greatest;
};

/// What the pieces of one datagram carried beside their data.
struct PieceSummary {
    Options options{};  ///< The least MDS and MRDS, the latest REQ and RES.
    std::optional<TimeRange> times{};
    Kinds in_every_piece = Kinds::all();
    bool congested = false;    ///< One of them was marked CE.
    bool unprotected = false;  ///< One of them had no OCS.
};

/// How much a receiver keeps of datagrams whose pieces have not all arrived.
struct ReassemblyLimits {
    /// Enough for the largest datagram in the most wasteful pieces.
    static constexpr size_t least_memory = 512 << 10;

    size_t memory = 256 << 20;
    size_t memory_per_pair = 4 << 20;  ///< RFC 9868 §11.4: one socket pair cannot take it all.
    Duration timeout = std::chrono::seconds{2};
    u64 hash_seed = 0;
    /// For a slow link: until a datagram is this old, each new piece starts `timeout` again.
    Duration renewable_for{};
};

/// What a conforming receiver makes of one packet. The spans point into that packet.
struct DecodedDatagram {
    /// With any of `dropping`, nothing is to be delivered, and the rest is empty. With
    /// `Finding::frag` it is a piece of a datagram, and has no user data of its own.
    Findings findings;
    Bytes user_data{};
    Options options{};
    std::vector<Experiment> experiments{};
};

/// Verifies the checksums, the OCS and the APC of an IPv4 or IPv6 packet, and reads its options.
/// Returns nothing unless it is UDP, complete, and no IP fragment.
SURPLUS_API std::optional<DecodedDatagram> decode_datagram(Bytes ip_packet);

/// The surplus area that follows a datagram with `user_data_size` bytes of data. Append it, and add
/// its size to the IP length; the UDP Length and checksum stay as they are. Throws
/// `std::length_error` if the whole would exceed 65,535 bytes.
SURPLUS_API std::vector<u8> encode_options(size_t user_data_size, const Options& options,
                                           std::span<const Experiment> experiments = {});

}  // namespace surplus

// Everything that a receiver can find out about a datagram. Each finding is declared once, and its
// name serves as counter, as `--drop` verdict and in the output of `inspect`.
#pragma once

#include <array>
#include <bit>
#include <string_view>

#include "types.hpp"

namespace surplus {

/// What a conforming receiver does about a finding.
enum class Effect : u8 {
    none,     ///< Nothing is wrong.
    report,   ///< Delivers the data and the other options, and tells the application.
    discard,  ///< Delivers the data without options.
    drop,     ///< Delivers nothing.
};

// The order gives each its number, which is part of the ABI: add only at the end.
// clang-format off
#define SURPLUS_FINDINGS(X) \
    X(ocs_ok, none, "The option checksum (OCS) is correct") \
    X(ocs_unused, none, "The sender set neither an option checksum (OCS) nor a UDP checksum") \
    X(apc_ok, none, "The payload's CRC (APC) is correct") \
    X(frag, none, "The packet is a piece of a split datagram (FRAG)") \
    X(reassembled, none, "The piece completed its datagram") \
    X(ip_fragment, none, "The packet is an IP fragment that may carry UDP") \
    X(ip_reassembled, none, "The IP fragment completed its packet") \
    X(apc_bad, report, "The payload's CRC (APC) is wrong, or has an unknown length") \
    X(apc_swapped, report, "The payload's CRC (APC) has its bytes reversed; also counted in apc_bad") \
    X(option_skipped, report, "A known option is longer than it should be, and was skipped") \
    X(ip_fragment_bad, report, "The IP fragment repeats or overlaps another, or lies beyond the packet's end") \
    X(ocs_bad, discard, "The option checksum (OCS) is wrong, or is zero although there is a UDP checksum") \
    X(ocs_missing, discard, "The bytes after the payload are too few for an option checksum (OCS)") \
    X(pad_not_zero, discard, "The alignment byte before the option checksum (OCS) is not zero") \
    X(option_malformed, discard, "An option is too short, or runs past the end of the packet") \
    X(eol_not_zero, discard, "The bytes after the end of the option list (EOL) are not zero") \
    X(frag_with_data, discard, "The packet has both a payload and a FRAG option") \
    X(ip_checksum_bad, drop, "The IPv4 header checksum is wrong") \
    X(ip_malformed, drop, "The IP headers contradict each other, or the frame's length") \
    X(udp_length_bad, drop, "The UDP length is under 8, or is more than the IP packet holds") \
    X(udp_checksum_bad, drop, "The UDP checksum is wrong") \
    X(udp_checksum_zero, drop, "The UDP checksum is zero over IPv6") \
    X(unsafe_option, drop, "An option is of an UNSAFE kind, which a receiver may not ignore") \
    X(option_limit, drop, "There are more than 32 options, or more than 64 padding options (NOP)") \
    X(frag_length_bad, drop, "The FRAG option's length is not 10 or 12") \
    X(frag_malformed, drop, "The piece has malformed options, or two FRAG options") \
    X(frag_out_of_range, drop, "An offset or a length in the piece's FRAG option is out of range") \
    X(frag_duplicate, drop, "The piece is a copy of one that has already arrived") \
    X(frag_overlap, drop, "The piece contradicts earlier ones, so the whole datagram is given up") \
    X(frag_too_many, drop, "The datagram has more than 255 pieces, and is given up")
// clang-format on

enum class Finding : u8 {
#define X(name, effect, description) name,
    SURPLUS_FINDINGS(X)
#undef X
};

struct FindingInfo {
    std::string_view name;
    Effect effect;
    std::string_view description;
};

inline constexpr std::array finding_table{
#define X(name, effect, description) FindingInfo{#name, Effect::effect, description},
    SURPLUS_FINDINGS(X)
#undef X
};

constexpr const FindingInfo& info(Finding finding) noexcept {
    return finding_table[static_cast<size_t>(finding)];
}

/// A set of findings.
class Findings {
public:
    constexpr Findings() = default;
    constexpr Findings(Finding finding) noexcept : bits_(1U << static_cast<u32>(finding)) {}

    static consteval Findings with(Effect effect) noexcept {
        Findings all;
        for (size_t i = 0; i < finding_table.size(); ++i) {
            if (finding_table[i].effect == effect) {
                all |= static_cast<Finding>(i);
            }
        }
        return all;
    }

    /// Whether any of `others` is among these.
    constexpr bool has(Findings others) const noexcept { return (bits_ & others.bits_) != 0; }
    constexpr bool empty() const noexcept { return bits_ == 0; }
    constexpr void remove(Findings others) noexcept { bits_ &= ~others.bits_; }
    constexpr Findings& operator|=(Findings others) noexcept {
        bits_ |= others.bits_;
        return *this;
    }
    constexpr bool operator==(const Findings&) const = default;

    template <class Visit>
    constexpr void each(Visit visit) const {
        for (u32 rest = bits_; rest != 0; rest &= rest - 1) {
            visit(static_cast<Finding>(std::countr_zero(rest)));
        }
    }

private:
    static_assert(finding_table.size() <= 32);
    u32 bits_ = 0;
};

constexpr Findings operator|(Findings left, Findings right) noexcept {
    return left |= right;
}

constexpr Findings operator|(Finding left, Finding right) noexcept {
    return Findings{left} | right;
}

inline constexpr Findings dropping = Findings::with(Effect::drop);
inline constexpr Findings discarding = Findings::with(Effect::discard);

}  // namespace surplus

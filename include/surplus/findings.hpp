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
    X(ocs_ok, none, "The OCS is right") \
    X(ocs_unused, none, "The OCS and the UDP checksum are both zero") \
    X(apc_ok, none, "The APC matches the user data") \
    X(frag, none, "A FRAG piece") \
    X(reassembled, none, "A FRAG piece completed its datagram") \
    X(ip_fragment, none, "An IP fragment that may carry UDP") \
    X(ip_reassembled, none, "An IP fragment completed its packet") \
    X(apc_bad, report, "The APC does not match the user data, or has an unknown length") \
    X(apc_swapped, report, "The APC matches only with its bytes reversed (also apc_bad)") \
    X(option_skipped, report, "A known SAFE option is too long") \
    X(ip_fragment_bad, report, "An IP fragment repeats, overlaps or overruns the others") \
    X(ocs_bad, discard, "The OCS is wrong, or zero beside a UDP checksum") \
    X(ocs_missing, discard, "The surplus area is too short for an OCS") \
    X(pad_not_zero, discard, "The alignment byte before the OCS is not zero") \
    X(option_malformed, discard, "An option is below its minimum length or overruns the area") \
    X(eol_not_zero, discard, "Bytes after EOL are not zero") \
    X(frag_with_data, discard, "FRAG stands beside user data") \
    X(ip_checksum_bad, drop, "The IPv4 header checksum is wrong") \
    X(ip_malformed, drop, "The IP headers contradict themselves or the frame's length") \
    X(udp_length_bad, drop, "The UDP Length is under 8 or beyond the IP payload") \
    X(udp_checksum_bad, drop, "The UDP checksum is wrong") \
    X(udp_checksum_zero, drop, "The UDP checksum is zero over IPv6") \
    X(unsafe_option, drop, "An UNSAFE option is present") \
    X(option_limit, drop, "Over 32 options or over 64 NOPs") \
    X(frag_length_bad, drop, "FRAG has a length other than 10 or 12") \
    X(frag_malformed, drop, "A FRAG piece has malformed options, or FRAG twice") \
    X(frag_out_of_range, drop, "A piece's Frag. Start, offset, RDOS or end is out of range") \
    X(frag_duplicate, drop, "A FRAG piece repeats one that is held") \
    X(frag_overlap, drop, "A FRAG piece contradicts those held, which are abandoned") \
    X(frag_too_many, drop, "A datagram has over 255 pieces, which are abandoned")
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

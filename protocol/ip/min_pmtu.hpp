// The IPv6 Minimum Path MTU Hop-by-Hop option (RFC 9268).
#pragma once

#include <surplus/options.hpp>

#include "protocol/ip/headers.hpp"

namespace surplus {

inline constexpr size_t ipv6_minimum_mtu = 1280;

/// RFC 9268 §5
struct MinPmtuOption {
    static constexpr u8 option_type = 0x30;
    static constexpr u8 data_size = 4;

    u8 type = option_type;
    u8 length = data_size;
    Be16 minimum;
    Be16 returned;

    explicit MinPmtuOption(const MinPmtu& value) noexcept
        : minimum(value.minimum),
          returned(static_cast<u16>((value.returned & ~1U) | value.wants_return)) {}

    /// Returns whether it has changed.
    bool lower_to(u16 mtu) noexcept {
        const bool is_lower = mtu < u16{minimum};
        if (is_lower) {
            minimum = mtu;
        }
        return is_lower;
    }

    MinPmtu value() const noexcept {
        return {minimum, static_cast<u16>(returned & ~1U), (returned & 1) != 0};
    }
};

/// Calls `visit(offset)` for each option in a Hop-by-Hop header.
template <class Visit>
void each_ipv6_option(Bytes header, Visit visit) noexcept {
    constexpr u8 pad1 = 0;
    for (size_t at = 2; at + 2 <= header.size();
         at += header[at] == pad1 ? 1 : 2U + header[at + 1]) {
        visit(at);
    }
}

/// The same for each well-formed MinPMTU option.
template <class Visit>
void each_min_pmtu(Bytes header, Visit visit) noexcept {
    const auto is_at = [&](size_t at) {
        return view<Be16>(header, at) ==
               (MinPmtuOption::option_type << 8 | MinPmtuOption::data_size);
    };
    if (header.size() == 2 + sizeof(MinPmtuOption) && is_at(2)) [[likely]] {
        return visit(2);
    }
    each_ipv6_option(header, [&](size_t at) {
        if (is_at(at) && at + sizeof(MinPmtuOption) <= header.size()) {
            visit(at);
        }
    });
}

/// RFC 9268 §6.2: the option with which a host on a link of `link_mtu` answers the one that it has
/// received, if that asks for one. §5: a Min-PMTU under IPv6's minimum is ignored.
inline std::optional<MinPmtu> returned_min_pmtu(std::optional<MinPmtu> received,
                                                u16 link_mtu) noexcept {
    if (!received || !received->wants_return) {
        return std::nullopt;
    }
    return MinPmtu{link_mtu, received->minimum >= ipv6_minimum_mtu ? received->minimum : u16{0}};
}

/// The packet's Hop-by-Hop header; empty when it has none.
template <class Byte>
std::span<Byte> hop_by_hop_header(std::span<Byte> frame, const Headers& headers) noexcept {
    const size_t at = headers.l3 + sizeof(Ipv6Header);
    if (!headers.hop_by_hop) {
        return {};
    }
    // Where `l4` is a constant, so is the size.
    return frame.subspan(at, headers.l4 == at + 8 ? 8 : options_header_size(frame[at + 1]));
}

inline std::optional<MinPmtu> read_min_pmtu(Bytes header) noexcept {
    std::optional<MinPmtu> first;
    each_min_pmtu(header, [&](size_t at) {
        first = first.value_or(view<MinPmtuOption>(header, at).value());
    });
    return first;
}

inline std::optional<MinPmtu> min_pmtu_of(Bytes frame, const Headers& headers) noexcept {
    return read_min_pmtu(hop_by_hop_header(frame, headers));
}

/// RFC 9268 §6.1: lowers Min-PMTU to `mtu`, with no check of its range, and touches nothing else.
/// Returns whether anything changed.
inline bool lower_min_pmtu(MutableBytes header, u16 mtu) noexcept {
    bool lowered = false;
    each_min_pmtu(header,
                  [&](size_t at) { lowered |= edit<MinPmtuOption>(header, at).lower_to(mtu); });
    return lowered;
}

}  // namespace surplus

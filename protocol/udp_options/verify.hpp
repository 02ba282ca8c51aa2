// The checks of RFC 9868 §14 on one datagram.
#pragma once

#include "protocol/ip/checksum.hpp"
#include "protocol/kernels/specialize.hpp"
#include "protocol/udp_options/option_reader.hpp"

namespace surplus {

/// The destination ports on which IPv6 datagrams may come without a checksum (RFC 6935).
using ZeroChecksumPorts = std::span<const PortRange>;

inline bool allows_zero_checksum(ZeroChecksumPorts ports, u16 destination_port) noexcept {
    return std::ranges::any_of(ports,
                               [&](PortRange each) { return each.contains(destination_port); });
}

/// The faults that drop a UDP packet before its payload is looked at.
inline constexpr Findings header_faults =
    Finding::ip_checksum_bad | Finding::udp_length_bad | Finding::udp_checksum_zero;

/// Returns one of `header_faults`, or nothing.
inline Findings check_headers(Bytes frame, const Headers& headers,
                              ZeroChecksumPorts zero_checksum_ports) noexcept {
    const Datagram datagram{headers.payload(frame)};
    if (!ip_checksum_ok(frame, headers)) [[unlikely]] {
        return Finding::ip_checksum_bad;
    }
    if (!datagram.length_ok()) [[unlikely]] {
        return Finding::udp_length_bad;
    }
    if (headers.family == Family::ipv6 && datagram.header().checksum == 0) [[unlikely]] {
        if (allows_zero_checksum(zero_checksum_ports, datagram.header().destination_port)) {
            return {};
        }
        return Finding::udp_checksum_zero;
    }
    return {};
}

/// `user_data_words` is their total in the machine's byte order.
inline bool udp_checksum_ok(Bytes frame, const Headers& headers, u64 user_data_words) noexcept {
    const auto& udp = view<UdpHeader>(frame, headers.l4);
    const u64 header_words =
        pseudo_header_words(frame, headers, udp.length) + words_at<sizeof udp>(&frame[headers.l4]);
    return words_sum_to_ones(add_with_carry(header_words, user_data_words)) || udp.checksum == 0;
}

// RFC 9868 §11.3
inline Findings check_apc(u32 carried, u32 computed) noexcept {
    if (carried == computed) [[likely]] {
        return Finding::apc_ok;
    }
    return carried == __builtin_bswap32(computed) ? Finding::apc_bad | Finding::apc_swapped
                                                  : Finding::apc_bad;
}

/// The commonest outcome of `verify`, for a caller that wants no more than to count it: the only
/// option is an APC, and all is right.
template <class Isa>
bool has_sound_lone_apc(Bytes frame, const Headers& headers) noexcept {
    const Datagram datagram{headers.payload(frame)};
    const Be32* apc = lone_apc(datagram);
    if (apc == nullptr || !check_headers(frame, headers, {}).empty()) [[unlikely]] {
        return false;
    }
    const kernel::Totals totals = Isa::totals(datagram.user_data());
    return totals.crc == *apc && udp_checksum_ok(frame, headers, totals.words);
}

/// Every check on a packet for which `headers.is_udp()`. The options are read before the user data,
/// since only they say whether its CRC is needed.
template <class Isa = kernel::BaseIsa>
void verify(Bytes frame, const Headers& headers, ZeroChecksumPorts zero_checksum_ports,
            Reading& reading) noexcept {
    const Findings faults = check_headers(frame, headers, zero_checksum_ports);
    reading.reset(faults);
    if (!faults.empty()) [[unlikely]] {
        return;
    }
    const Datagram datagram{headers.payload(frame)};
    const Bytes user_data = datagram.user_data();
    read_surplus(datagram, reading);
    u64 words = 0;
    if (reading.options.apc) [[likely]] {
        const u32 carried = *reading.options.apc;
        const kernel::Totals totals = Isa::totals(user_data);
        reading.findings |= check_apc(carried, totals.crc);
        words = totals.words;
    } else if (!user_data.empty()) {
        words = network_order(sum(user_data));
    }
    // A wrong checksum comes first in the RFC's order, so it replaces whatever else was read.
    if (!udp_checksum_ok(frame, headers, words)) [[unlikely]] {
        reading.reset(Finding::udp_checksum_bad);
    }
}

inline Reading verify(Bytes frame, const Headers& headers,
                      ZeroChecksumPorts zero_checksum_ports = {}) noexcept {
    Reading reading;
    verify(frame, headers, zero_checksum_ports, reading);
    return reading;
}

}  // namespace surplus

// The checks of RFC 9868 §14 on one datagram, in three steps: `check_headers`, `read_surplus` and
// `check_user_data`. The steps take their sums as arguments, so that the pipeline can compute a
// burst's worth between them; `verify` does all three for one datagram.
#pragma once

#include "protocol/ip/checksum.hpp"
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

inline bool udp_checksum_ok(Bytes frame, const Headers& headers, u16 user_data_sum) noexcept {
    const auto& udp = view<UdpHeader>(frame, headers.l4);
    return udp.checksum == 0 ||
           sums_to_ones(pseudo_header_sum(frame, headers, udp.length,
                                          words_at<sizeof udp>(&frame[headers.l4])) +
                        user_data_sum);
}

// RFC 9868 §11.3
inline Findings check_apc(u32 carried, u32 computed) noexcept {
    if (carried == computed) [[likely]] {
        return Finding::apc_ok;
    }
    return carried == __builtin_bswap32(computed) ? Finding::apc_bad | Finding::apc_swapped
                                                  : Finding::apc_bad;
}

/// `user_data` holds the sum of the user data and, where the reading has an APC, its CRC. A wrong
/// UDP checksum comes first in the RFC's order, so it replaces whatever else was read.
inline void check_user_data(Bytes frame, const Headers& headers, const Digest& user_data,
                            Reading& reading) noexcept {
    if (!udp_checksum_ok(frame, headers, user_data.sum)) [[unlikely]] {
        reading = {Finding::udp_checksum_bad};
    } else if (reading.options.apc) {
        reading.findings |= check_apc(*reading.options.apc, user_data.crc);
    }
}

/// Every check on a packet for which `headers.is_udp()`.
inline Reading verify(Bytes frame, const Headers& headers,
                      ZeroChecksumPorts zero_checksum_ports = {}) noexcept {
    Reading reading{check_headers(frame, headers, zero_checksum_ports)};
    if (!reading.dropped()) {
        const Datagram datagram{headers.payload(frame)};
        read_surplus(datagram, sum(datagram.checksummed_area()), reading);
        check_user_data(frame, headers,
                        digest_of(datagram.user_data(), reading.options.apc.has_value()), reading);
    }
    return reading;
}

}  // namespace surplus

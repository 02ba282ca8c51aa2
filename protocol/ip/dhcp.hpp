#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

/// RFC 2131 §2: a DHCP message has at least this many bytes.
inline constexpr size_t dhcp_header_size = 236;

/// The client's MAC address, if the packet is a DHCP server's reply. By RFC 2131 §4.1 it may go to
/// an IP address that the client does not have yet, so only this tells whom it is for.
inline std::optional<Mac> dhcp_client_of(Bytes frame, const Headers& headers) noexcept {
    constexpr u16 client_port = 68;
    constexpr size_t chaddr = 28;
    const size_t message = headers.l4 + sizeof(UdpHeader);
    return headers.family == Family::ipv4 && headers.is_udp() &&
                   message + dhcp_header_size <= headers.end &&
                   view<UdpHeader>(frame, headers.l4).destination_port == client_port
               ? std::optional{view<Mac>(frame, message + chaddr)}
               : std::nullopt;
}

}  // namespace surplus

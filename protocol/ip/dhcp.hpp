#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

inline constexpr u16 dhcp_client_port = 68;

inline bool is_dhcp_request(Bytes frame, const Headers& headers) noexcept {
    return headers.family == Family::ipv4 && headers.has_udp_header() &&
           view<UdpHeader>(frame, headers.l4).source_port == dhcp_client_port;
}

/// The client's MAC address, if the packet is a DHCP server's reply. By RFC 2131 §4.1 it may go to
/// an IP address that the client does not have yet, so only this tells whom it is for.
inline std::optional<Mac> dhcp_client_of(Bytes frame, const Headers& headers) noexcept {
    const size_t chaddr = headers.l4 + sizeof(UdpHeader) + 28;
    return headers.family == Family::ipv4 && headers.is_udp() &&
                   chaddr + sizeof(Mac) <= headers.end &&
                   view<UdpHeader>(frame, headers.l4).destination_port == dhcp_client_port
               ? std::optional{view<Mac>(frame, chaddr)}
               : std::nullopt;
}

}  // namespace surplus

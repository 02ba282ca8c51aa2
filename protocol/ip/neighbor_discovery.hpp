// ARP (RFC 826) and IPv6's Neighbor Solicitation and Advertisement (RFC 4861), as one message.
#pragma once

#include "protocol/ip/headers.hpp"

namespace surplus {

struct NeighborMessage {
    bool is_question = false;
    Address target{};  ///< Whose MAC address is asked for, or told.
    /// Who asks, or who is answered. Unspecified in duplicate address detection.
    Address asker{};
    std::optional<Mac> sender_mac{};
    bool solicited = true;  ///< These two are of answers.
    bool overrides = true;
};

inline bool is_arp(Bytes frame, const Headers& headers) noexcept {
    return headers.form == Form::not_ip &&
           view<Be16>(frame, headers.l3 - sizeof(Be16)) == ether_type::arp;
}

/// Whether the packet's type is one of the two, valid or not.
bool is_neighbor_discovery(Bytes frame, const Headers& headers) noexcept;

/// Returns nothing unless the frame is a valid message of either protocol.
std::optional<NeighborMessage> read_neighbor_message(Bytes frame, const Headers& headers) noexcept;

/// The size of a message after its link header.
size_t neighbor_message_size(Family family) noexcept;

/// The EtherType of a message.
constexpr u16 neighbor_message_type(Family family) noexcept {
    return family == Family::ipv4 ? ether_type::arp : ether_type::ipv6;
}

/// Writes a router's message from `l3` to the end of `frame`. It goes to `receiver`, or to whoever
/// may be concerned. Returns the frame's destination.
Mac write_neighbor_message(MutableBytes frame, size_t l3, const NeighborMessage& message,
                           std::optional<Mac> receiver) noexcept;

/// RFC 4291 appendix A
Address link_local_address(const Mac& mac) noexcept;

}  // namespace surplus

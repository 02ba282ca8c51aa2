#include "protocol/ip/neighbor_discovery.hpp"

#include "protocol/ip/icmp.hpp"
#include "protocol/ip/mld.hpp"

namespace surplus {
namespace {

struct ArpPacket {
    static constexpr std::array<u8, 6> ethernet_and_ipv4{0, 1, 8, 0, 6, 4};
    static constexpr u16 request = 1;
    static constexpr u16 reply = 2;

    std::array<u8, 6> kinds;
    Be16 operation;
    Mac sender_mac;
    std::array<u8, 4> sender;
    Mac target_mac;
    std::array<u8, 4> target;
};

struct DiscoveryPacket {
    static constexpr u8 solicitation = 135;
    static constexpr u8 advertisement = 136;
    static constexpr u32 router = 1U << 31;
    static constexpr u32 solicited = 1U << 30;
    static constexpr u32 overrides = 1U << 29;
    static constexpr u8 hop_limit = 255;

    IcmpHeader icmp;
    Octets target;
};

struct MacOption {
    static constexpr u8 of_source = 1;
    static constexpr u8 of_target = 2;

    u8 type;
    u8 units;
    Mac mac;
};

std::optional<NeighborMessage> read_arp(Bytes packet) noexcept {
    if (packet.size() < sizeof(ArpPacket)) {
        return std::nullopt;
    }
    const auto& arp = view<ArpPacket>(packet);
    const bool asks = arp.operation == ArpPacket::request;
    if (arp.kinds != ArpPacket::ethernet_and_ipv4 || (!asks && arp.operation != ArpPacket::reply)) {
        return std::nullopt;
    }
    const Address sender{octets_at(arp.sender.data(), Family::ipv4)};
    const Address target{octets_at(arp.target.data(), Family::ipv4)};
    return NeighborMessage{asks, asks ? target : sender, asks ? sender : target, arp.sender_mac};
}

// RFC 4861 §7.1
std::optional<NeighborMessage> read_discovery(Bytes frame, const Headers& headers) noexcept {
    const Bytes payload = headers.payload(frame);
    const auto& ip = view<Ipv6Header>(frame, headers.l3);
    if (payload.size() < sizeof(DiscoveryPacket) || ip.hop_limit != DiscoveryPacket::hop_limit ||
        !icmp_checksum_ok(frame, headers)) {
        return std::nullopt;
    }
    const auto& [icmp, target] = view<DiscoveryPacket>(payload);
    const bool asks = icmp.type == DiscoveryPacket::solicitation;
    NeighborMessage message{asks,
                            {target, Family::ipv6},
                            {asks ? ip.source : ip.destination, Family::ipv6},
                            std::nullopt,
                            (icmp.rest & DiscoveryPacket::solicited) != 0,
                            (icmp.rest & DiscoveryPacket::overrides) != 0};
    for (Bytes rest = payload.subspan(sizeof(DiscoveryPacket)); !rest.empty();
         rest = rest.subspan(8U * rest[1])) {
        if (rest.size() < sizeof(MacOption) || rest[1] == 0 || 8U * rest[1] > rest.size()) {
            return std::nullopt;
        }
        if (rest[0] == (asks ? MacOption::of_source : MacOption::of_target)) {
            message.sender_mac = view<MacOption>(rest).mac;
        }
    }
    const bool contradictory = asks ? is_unspecified(message.asker) && message.sender_mac
                                    : is_multicast(message.asker) && message.solicited;
    return icmp.code != 0 || is_multicast(message.target) || contradictory ? std::nullopt
                                                                           : std::optional{message};
}

Mac write_arp(MutableBytes packet, const NeighborMessage& message,
              std::optional<Mac> receiver) noexcept {
    const auto four = [](const Address& address) {
        return load<std::array<u8, 4>>(address.octets.data());
    };
    const bool asks = message.is_question;
    edit<ArpPacket>(packet) = {ArpPacket::ethernet_and_ipv4,
                               asks ? ArpPacket::request : ArpPacket::reply,
                               *message.sender_mac,
                               four(asks ? message.asker : message.target),
                               asks ? Mac{} : receiver.value_or(Mac{}),
                               four(asks ? message.target : message.asker)};
    return receiver.value_or(Mac{0xff, 0xff, 0xff, 0xff, 0xff, 0xff});
}

Mac write_discovery(MutableBytes frame, size_t l3, const NeighborMessage& message,
                    std::optional<Mac> receiver) noexcept {
    const bool asks = message.is_question;
    const Octets& target = message.target.octets;
    const bool to_group = asks ? !receiver : is_unspecified(message.asker);
    Flow flow{asks ? message.asker.octets : target, asks ? target : message.asker.octets, 0, 0,
              Family::ipv6};
    if (to_group) {  // the solicited-node group, or all nodes
        flow.destination = asks ? solicited_node_group(target)
                                : Octets{0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};
    }
    const Headers headers =
        write_ip_header(frame, l3, {flow, ip_protocol::icmpv6, 0, DiscoveryPacket::hop_limit});
    const u32 flags = DiscoveryPacket::router |
                      (message.overrides ? DiscoveryPacket::overrides : 0) |
                      (to_group ? 0 : DiscoveryPacket::solicited);
    const DiscoveryPacket packet{
        {asks ? DiscoveryPacket::solicitation : DiscoveryPacket::advertisement, 0, 0,
         asks ? 0 : flags},
        target};
    const MacOption option{asks ? MacOption::of_source : MacOption::of_target, 1,
                           *message.sender_mac};
    put(put(headers.payload(frame), bytes_of(packet)), bytes_of(option));
    seal_icmp(frame, headers);
    return to_group || !receiver ? mac_of_group(flow.destination) : *receiver;
}

}  // namespace

bool is_neighbor_discovery(Bytes frame, const Headers& headers) noexcept {
    return headers.family == Family::ipv6 && is_icmp(headers) &&
           (frame[headers.l4] == DiscoveryPacket::solicitation ||
            frame[headers.l4] == DiscoveryPacket::advertisement);
}

std::optional<NeighborMessage> read_neighbor_message(Bytes frame, const Headers& headers) noexcept {
    const std::optional<NeighborMessage> message =
        is_arp(frame, headers)                  ? read_arp(frame.subspan(headers.l3))
        : is_neighbor_discovery(frame, headers) ? read_discovery(frame, headers)
                                                : std::nullopt;
    // RFC 1812 §3.3.2: nobody's address is a group.
    return message && is_group(message->sender_mac.value_or(Mac{})) ? std::nullopt : message;
}

size_t neighbor_message_size(Family family) noexcept {
    return family == Family::ipv4
               ? sizeof(ArpPacket)
               : sizeof(Ipv6Header) + sizeof(DiscoveryPacket) + sizeof(MacOption);
}

Mac write_neighbor_message(MutableBytes frame, size_t l3, const NeighborMessage& message,
                           std::optional<Mac> receiver) noexcept {
    return message.target.family == Family::ipv4 ? write_arp(frame.subspan(l3), message, receiver)
                                                 : write_discovery(frame, l3, message, receiver);
}

Address link_local_address(const Mac& mac) noexcept {
    return {{0xfe, 0x80, 0, 0, 0, 0, 0, 0, static_cast<u8>(mac[0] ^ 2), mac[1], mac[2], 0xff, 0xfe,
             mac[3], mac[4], mac[5]},
            Family::ipv6};
}

}  // namespace surplus

#pragma once

#include "protocol/ip/icmp.hpp"
#include "protocol/ip/neighbor_discovery.hpp"
#include "tests/simulation/harness.hpp"

namespace surplus::simulation {

/// Between 10.0.1.0/24 and fd00:1::/64 on `a`, and 10.0.2.0/24 and fd00:2::/64 on `b`. It knows the
/// host 10.0.1.1.
inline std::vector<std::string> router_with(std::vector<std::string> settings = {}) {
    settings.insert(settings.begin(),
                    {"mode=router", "address=a=10.0.1.254/24", "address=b=10.0.2.254/24",
                     "address=a=fd00:1::254/64", "address=b=fd00:2::254/64",
                     "neighbor=10.0.1.1=02:00:00:00:00:01"});
    return settings;
}

inline Frame frame_to(std::string_view destination, u16 source_port = 1000) {
    const bool is_ipv6 = destination.find(':') != destination.npos;
    return udp_frame({flow_between(is_ipv6 ? "fd00:1::1" : "10.0.1.1", destination, source_port)});
}

inline Mac mac_ending(u8 last) {
    return {2, 0, 0, 0, 0, last};
}

inline Frame frame_of(const NeighborMessage& message) {
    const Family family = message.target.family;
    Frame frame(sizeof(EthernetHeader) + neighbor_message_size(family));
    put(frame, write_neighbor_message(frame, sizeof(EthernetHeader), message, mac_ending(2)));
    write_source_and_type(frame, *message.sender_mac, {}, neighbor_message_type(family));
    return frame;
}

/// The type and code of an ICMP message.
inline std::pair<int, int> icmp_of(const Frame& frame) {
    const auto& icmp = view<IcmpHeader>(frame, walk_ethernet(frame).l4);
    return {icmp.type, icmp.code};
}

}  // namespace surplus::simulation

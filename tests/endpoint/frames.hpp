// The frames of a simulated network, and what its middleboxes do to them.
#pragma once

#include <map>

#include "tests/simulation/harness.hpp"

namespace surplus::simulation {

/// A host of the network 10.0.NETWORK.0/24, or fd00:NETWORK::/64.
Address host_in(u8 network, Family family, u8 number = 1);

u64 scramble(u64 value);

/// The user data of the datagram numbered `number`.
Frame data_of(size_t number, size_t size);

/// With `options` it has a surplus area.
Frame datagram_frame(const IpFields& ip_fields, size_t vlan, Bytes data,
                     const Options& options = {});
std::vector<Frame> fragments_of(const Frame& frame, size_t mtu, std::optional<u32> id);
bool fits(const Frame& frame, size_t mtu);
Frame error_about(const Frame& cause, const IcmpHeader& error);

/// The ports of a datagram, of a first fragment, or of what an ICMP error quotes.
std::optional<Flow> flow_in(const Frame& frame);

/// Returns false if it has none.
bool cut_surplus_area(Frame& frame);

/// Lets in only what answers something that has gone out. It also gives all IPv4 one address, and
/// other ports. It takes a datagram's first fragment to come first.
class Nat {
public:
    void send_out(Frame& frame);
    /// Returns false if the frame is dropped.
    bool let_in(Frame& frame);

private:
    using Ports = std::tuple<Family, u64, u16, u16>;

    std::map<Ports, Octets> hosts_;
    std::map<std::tuple<Family, u64, u32>, Octets> fragments_;
};

}  // namespace surplus::simulation

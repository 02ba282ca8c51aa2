#pragma once

#include <set>

#include "drivers/port.hpp"
#include "protocol/ip/neighbor_discovery.hpp"
#include "tools/tester/plan.hpp"

namespace surplus {

/// The tester as a host on one link. It answers ARP and neighbour discovery for its addresses, and
/// asks for its gateway's.
class Station {
public:
    Station(const TesterEnd& end, Port& own_port, const Mac& own_mac, Context& context) noexcept
        : port(own_port), mac(own_mac), end_(end), context_(context) {}

    void add_address(const Address& address) { addresses_.insert(address); }

    /// Returns true if there is no gateway left to resolve. Otherwise it sends one request.
    bool resolve();
    const std::optional<Mac>& next_hop() const noexcept { return end_.next_hop; }
    const std::optional<u16>& vlan() const noexcept { return end_.vlan; }

    /// Sends a copy, unless the port is full.
    void send(Bytes frame) noexcept;
    /// Takes over the packet.
    void send(Packet* packet) noexcept;

    /// Returns whether the frame is ARP or neighbour discovery.
    bool receive(Bytes frame) noexcept;

    Port& port;
    const Mac mac;

private:
    void send(const NeighborMessage& message, std::optional<Mac> receiver) noexcept;

    TesterEnd end_;
    Context& context_;
    std::set<Address> addresses_;
};

}  // namespace surplus

#pragma once

#include <set>

#include "app/bench/plan.hpp"
#include "protocol/ip/neighbor_discovery.hpp"

namespace surplus {

/// The tester as a host on one link. It answers ARP and neighbour discovery for its addresses, and
/// asks for its gateway's.
class Station {
public:
    Station(const TesterEnd& end, Port& own_port, const Mac& own_mac, Context& context) noexcept
        : port(own_port), mac(own_mac), end_(end), context_(context) {}

    void add_address(const Address& address) { addresses_.insert(address); }

    /// Sends one request, unless nothing is left to resolve. Returns whether that is so.
    bool resolve();
    const std::optional<Mac>& next_hop() const noexcept { return end_.next_hop; }
    const std::optional<u16>& vlan() const noexcept { return end_.vlan; }

    /// Sends a copy, unless the port is full.
    void send(Bytes frame) noexcept;
    /// Takes over the packet.
    void send(Packet* packet) noexcept;

    /// Returns whether the frame is of either protocol.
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

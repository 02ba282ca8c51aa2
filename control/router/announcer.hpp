#pragma once

#include <map>

#include "control/router/link_output.hpp"
#include "protocol/ip/mld.hpp"

namespace surplus {

/// Tells a link about the router's addresses: by gratuitous ARP and unsolicited advertisements, so
/// that hosts drop an old MAC address, and by MLD, so that switches pass solicitations on. A twin
/// does its own MLD, and VRRP announces its own addresses.
class Announcer : Pinned {
public:
    /// `context` is the control core's own.
    Announcer(const ForwardingTable& table, const Ports& ports, HandoffRings& rings,
              Context& context) noexcept
        : table_(table), ports_(ports), context_(context), output_(rings, context) {}

    /// For a link that has come up.
    void announce(PortId port);
    /// For the addresses that are new since `before`, or have another MAC address now.
    void announce_changes(const RouterInterfaces& before);
    /// Takes over an MLD query.
    void answer(Packet& packet);

    /// Sends a share of what is due. Returns when there is more.
    TimePoint serve();

private:
    enum class Kind : u8 { address, group_v1, group_v2 };

    struct Subject {
        InterfaceId interface;
        Kind kind;
        Address address;

        auto operator<=>(const Subject&) const = default;
    };

    struct Schedule {
        TimePoint due;
        unsigned times;
    };

    void announce(InterfaceId id, const InterfaceAddress& own);
    void report(InterfaceId id, const Octets& group, unsigned times);
    void send(const Subject& subject);

    const ForwardingTable& table_;
    const Ports& ports_;
    Context& context_;
    LinkOutput output_;
    std::map<Subject, Schedule> pending_;
    std::map<InterfaceId, MldVersion> queriers_;
    TimePoint next_{};
};

}  // namespace surplus

#pragma once

#include "control/router/kernel_links.hpp"
#include "control/router/link_output.hpp"
#include "drivers/linux/twin_tap.hpp"
#include "os/event_loop.hpp"

namespace surplus {

/// The taps by which Linux sees the router's interfaces. The control core reads and writes them, so
/// that no worker makes a system call for them.
class Twins : Pinned {
public:
    /// One for each of `interfaces` that names one. `context` is the control core's own.
    Twins(const RouterInterfaces& interfaces, ForwardingTable& table, const Ports& ports,
          HandoffRings& rings, Context& context, EventLoop& loop);
    ~Twins();

    /// By their index in Linux.
    InterfaceIndexes indexes() const;

    /// Whether `links` still has their MTUs for IPv6. Linux sends no message when a sysctl or a
    /// router advertisement changes one.
    bool have_ipv6_mtus_of(const KernelLinks& links) const;

    /// Writes a frame to the twin of its ingress interface. Returns whether Linux has taken it.
    bool copy_to_linux(Packet& packet, const RouterInterface& ingress);

    void set_carrier(PortId port, bool is_up);
    /// Gives each twin the addresses that it has in `given`. If Linux refuses one, this throws, and
    /// the twins have what they had.
    void set_addresses(const RouterInterfaces& given);
    /// Gives a twin what Linux has not kept: the addresses that we gave it, and its port's MTU.
    void mend(const KernelLinks& links);
    /// The same after a port's MTU has changed, and makes deleted twins anew.
    void follow_ports();

private:
    struct Twin {
        RouterInterface link;  ///< With the addresses that we have given it.
        std::unique_ptr<TwinTap> tap{};
        u16 port_mtu = 0;
        bool has_carrier = true;
        bool is_failing = false;
        IdArray<Family, bool, 2> has_had_transit{};
    };

    void open(Twin& twin);
    static void note_transit(Twin& twin, const Address& destination);
    void send_from_linux(Twin& twin);
    static void push_addresses(const Twin& twin, const RouterInterface& link);
    static void attempt(Twin& twin, const std::function<void()>& change);

    ForwardingTable& table_;
    const Ports& ports_;
    Context& context_;
    LinkOutput output_;
    EventLoop& loop_;
    std::map<InterfaceId, Twin> twins_;
    TimePoint dhcp_until_{};
    std::vector<u8> frame_ = std::vector<u8>(sizeof(EthernetHeader) + max_length);
};

}  // namespace surplus

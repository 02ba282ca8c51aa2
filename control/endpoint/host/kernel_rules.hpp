#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/endpoint_settings.hpp"
#include "nodes/endpoint/rules.hpp"
#include "protocol/peering/peer_view.hpp"

namespace surplus {

/// Gives the endpoint's rules to the ports that leave traffic in the kernel, so that they divert
/// what the rules cover, and brings back their counts of what stayed there.
class KernelRules {
public:
    KernelRules(const Ports& ports, const EndpointSettings& settings);

    /// Throws, and changes nothing, if the kernel has no room for them.
    void stage(const EndpointRules& rules);
    /// Switches to the staged rules, and adds the kernel's final counts to `earlier`.
    void activate(const EndpointRules& earlier) noexcept;
    /// What the peers of `former` may still send is diverted too.
    void set_former(const EndpointRules& former) noexcept;
    /// Lets datagrams that need no help stay in the kernel. With no `view`, all are diverted.
    void set_peer(const Flow& hosts, const peering::PeerView* view) noexcept;
    /// Adds the kernel's counts to the hits of `rules`, which must be the active ones.
    void collect(const EndpointRules& rules) noexcept;

private:
    struct Pair {
        Diverter* diverter;
        std::array<PortId, 2> sides;
    };

    const EndpointSettings& settings_;
    std::vector<Pair> pairs_;
};

}  // namespace surplus

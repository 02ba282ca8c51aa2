#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/endpoint_settings.hpp"
#include "nodes/endpoint/rules.hpp"

namespace surplus {

/// Gives the endpoint's rules to the ports that leave traffic in the kernel, so that they divert
/// what the rules cover, and brings back their counts of what stayed there.
class KernelRules {
public:
    KernelRules(const Ports& ports, const EndpointSettings& settings);

    /// Throws, and changes nothing, if the kernel has no room for them.
    void stage(const EndpointRules& rules);
    /// Changes to those, and gives `earlier` their last counts.
    void activate(const EndpointRules& earlier) noexcept;
    /// What the peers of `former` may still send is diverted too.
    void set_former(const EndpointRules& former) noexcept;
    /// Small datagrams between two hosts stay in the kernel only while they are quiet.
    void set_quiet(const Flow& hosts, bool is_quiet) noexcept;
    /// Adds those counts to the hits of `rules`, which are the ones that the kernel has.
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

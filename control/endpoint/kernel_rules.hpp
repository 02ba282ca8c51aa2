#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/rules.hpp"

namespace surplus {

/// Gives the endpoint's rules to the ports that leave traffic in the kernel, so that they divert
/// what the rules cover, and brings back their counts of what stayed there.
class KernelRules {
public:
    KernelRules(const Ports& ports, bool clamps_mss, Duration longest_hold);

    /// Throws, and changes nothing, if the kernel has no room for them.
    void replace(const EndpointRules& earlier, const EndpointRules& rules);
    /// Adds those counts to the hits of `rules`, which are the ones that the kernel has.
    void collect(const EndpointRules& rules) noexcept;

private:
    struct Pair {
        Diverter* diverter;
        std::array<PortId, 2> sides;
    };

    bool clamps_mss_;
    Duration longest_hold_;
    std::vector<Pair> pairs_;
};

}  // namespace surplus

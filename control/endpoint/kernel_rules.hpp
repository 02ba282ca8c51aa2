#pragma once

#include "drivers/port.hpp"
#include "nodes/endpoint/rules.hpp"

namespace surplus {

/// Gives the endpoint's rules to the ports that leave traffic in the kernel, so that they divert
/// what the rules cover, and brings back their counts of what stayed there.
class KernelRules {
public:
    KernelRules(const Ports& ports, bool clamps_mss, Duration longest_hold) noexcept
        : ports_(ports), clamps_mss_(clamps_mss), longest_hold_(longest_hold) {}

    void publish(const EndpointRules& rules);
    /// Adds those counts to the rules' hits.
    void collect() noexcept;

private:
    struct Entry {
        Diverter* diverter;
        size_t place;
        std::shared_ptr<WorkersHits> hits;
    };

    const Ports& ports_;
    bool clamps_mss_;
    Duration longest_hold_;
    std::vector<Entry> entries_;
};

}  // namespace surplus

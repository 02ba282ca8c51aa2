// What the fast lanes of all features share.
#pragma once

#include "pipeline/fast_lane.hpp"
#include "pipeline/steering.hpp"
#include "protocol/kernels/specialize.hpp"

namespace surplus::nodes {

/// A fast lane takes only its own worker's flows. Their other packets go through `steer`, and would
/// otherwise be overtaken.
template <bool HasOtherWorkers>
class LaneSteering {
public:
    LaneSteering(unsigned worker, unsigned workers) noexcept : self_(worker), owners_(workers) {}

    /// An ICMP error belongs to the flow that it quotes, which is left to `steer` to find.
    bool owns(Bytes frame, const Headers& headers) const noexcept {
        return !HasOtherWorkers || (headers.protocol != icmp_protocol(headers.family) &&
                                    owners_.of_addresses(frame, headers) == self_);
    }

private:
    unsigned self_;
    FlowOwners owners_;
};

/// Makes the variant of a lane for this processor and this many workers.
template <template <class Isa, bool HasOtherWorkers> class Lane>
std::unique_ptr<FastLane> make_lane(unsigned workers, auto&... arguments) {
    return kernel::with_isa([&]<class Isa>(Isa) -> std::unique_ptr<FastLane> {
        if (workers > 1) {
            return std::make_unique<Lane<Isa, true>>(arguments..., workers);
        }
        return std::make_unique<Lane<Isa, false>>(arguments..., workers);
    });
}

}  // namespace surplus::nodes

#pragma once

#include "os/random.hpp"
#include "protocol/address.hpp"
#include "protocol/hash.hpp"
#include "protocol/index_list.hpp"
#include "protocol/zeroed_array.hpp"

namespace surplus {

/// What the flows between two addresses to one service port know together.
struct Kin {
    Index knower;     ///< The latest to be answered.
    Index dissenter;  ///< One that settled on another size.
    Index seeker;     ///< The one that probes a silent peer, for all of them.
};

/// A cache of kin by service, with no keys: whoever reads an entry checks the paths that it names.
class Kinship {
public:
    explicit Kinship(size_t paths) : slots_(paths / 4 + 1024), kin_(slots_) {}

    /// Nothing says which of a flow's ports is the service's, so it has kin by each. The remote
    /// port comes first.
    static std::array<Flow, 2> services_of(const Flow& flow) noexcept {
        std::array services{flow, flow};
        services[0].source_port = services[1].destination_port = 0;
        return services;
    }

    /// Silence may be one port's alone, so it is shared by the local port only where that looks
    /// like the service's.
    static bool shares_silence(const Flow& flow, const Flow& service) noexcept {
        return service.source_port == 0 || flow.source_port < flow.destination_port;
    }

    Kin& operator[](const Flow& service) noexcept { return kin_[hash_(service) % slots_]; }

private:
    size_t slots_;
    ZeroedArray<Kin> kin_;
    Hasher hash_{random_value<u64>()};
};

}  // namespace surplus

#pragma once

#include "protocol/ip/address.hpp"

namespace surplus::dplpmtud {

/// What makes a path of its own: a socket pair, seen from the sender, in its VLANs.
struct PathKey {
    Flow flow;
    u64 vlans = 0;  ///< As `vlans_of` gives them.

    bool operator==(const PathKey&) const = default;
};

}  // namespace surplus::dplpmtud

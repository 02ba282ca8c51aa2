#pragma once

#include "protocol/ip/address.hpp"

namespace surplus::dplpmtud {

/// Identifies a path: a socket pair, seen from the sender, and its VLANs.
struct PathKey {
    Flow flow;
    u64 vlans = 0;  ///< As `vlans_of` gives them.

    bool operator==(const PathKey&) const = default;
};

}  // namespace surplus::dplpmtud

// The IP addresses of Linux's interfaces.
#pragma once

#include <vector>

#include "protocol/ip/prefix.hpp"

namespace surplus {

/// An address that an interface has.
struct KernelAddress {
    int interface;
    Prefix prefix;
    /// The subnet or the peer to which Linux has a route for it.
    std::optional<Prefix> connected;
    bool is_global;
    bool is_tentative;  ///< It is being checked for duplicates, or is one.
    bool is_ours;       ///< It comes from `add_kernel_address`, in this run or an earlier one.
};

/// Those of one interface, or with 0 of all.
std::vector<KernelAddress> kernel_addresses(int interface = 0);

/// Each of these throws if the kernel refuses.
void add_kernel_address(int interface, const Prefix& address);
void delete_kernel_address(int interface, const Prefix& address);

}  // namespace surplus

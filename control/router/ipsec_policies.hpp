#pragma once

#include "drivers/linux/netlink.hpp"
#include "nodes/router/linux_policy.hpp"

namespace surplus {

/// A socket that hears of each change to Linux's IPsec policies. Nothing if Linux has no IPsec.
std::optional<NetlinkSocket> watch_ipsec_policies();

/// Claims the packets that those policies encrypt, require to be encrypted, or block. Throws if
/// Linux cannot be asked.
void add_ipsec_policies(LinuxPolicy& policy);

}  // namespace surplus

// Reads the policy rules, which take packets away from Linux's main table. They are read whole
// after any change.
#pragma once

#include <set>

#include "control/router/other_tables.hpp"
#include "nodes/router/linux_policy.hpp"

namespace surplus {

struct KernelPolicy {
    LinuxPolicy policy;
    /// The host routes of the local table. They go into the FIB, so that they cost no rule.
    std::vector<Address> local_addresses;
    /// Those that the rules name.
    std::set<u32> tables;
};

/// Throws if Linux cannot be asked.
KernelPolicy read_kernel_policy(const KernelLinks& links, const OtherTables& tables);

}  // namespace surplus

#pragma once

#include <string>
#include <vector>

namespace surplus {

/// How many lcores these EAL arguments name with -l, -c or --lcores. DPDK tells only once it runs.
size_t count_lcores(const std::vector<std::string>& arguments);

}  // namespace surplus

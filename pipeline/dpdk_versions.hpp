// What differs between the DPDK releases from 22.11 on.
#pragma once

#include <algorithm>

#include <fmt/core.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#include "util/bytes.hpp"

namespace surplus {

inline int add_to_telemetry(rte_tel_data* dictionary, const char* name, u64 value) noexcept {
#if RTE_VERSION >= RTE_VERSION_NUM(23, 3, 0, 0)
    return rte_tel_data_add_dict_uint(dictionary, name, value);
#else
    return rte_tel_data_add_dict_u64(dictionary, name, value);
#endif
}

/// The package that has one of DPDK's drivers, such as "net_ixgbe".
inline std::string debian_package(std::string driver) {
    std::ranges::replace(driver, '_', '-');
    // The package has the ABI number, which for a November release is the next year's.
    const bool ends_in_digit = !driver.empty() && std::isdigit(driver.back()) != 0;
    return fmt::format("librte-{}{}{}", driver, ends_in_digit ? "-" : "",
                       RTE_VER_YEAR + RTE_VER_MONTH / 11);
}

}  // namespace surplus

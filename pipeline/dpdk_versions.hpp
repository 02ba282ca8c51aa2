// What differs between the DPDK releases from 22.11 on.
#pragma once

#include <rte_fib6.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#include "protocol/address.hpp"

namespace surplus {

#if RTE_VERSION >= RTE_VERSION_NUM(24, 11, 0, 0)
inline const rte_ipv6_addr* as_dpdk_address(const Octets& address) noexcept {
    return reinterpret_cast<const rte_ipv6_addr*>(&address);
}

inline const rte_ipv6_addr* as_dpdk_addresses(Octets* addresses) noexcept {
    return reinterpret_cast<const rte_ipv6_addr*>(addresses);
}
#else
inline const u8* as_dpdk_address(const Octets& address) noexcept {
    return address.data();
}

inline auto as_dpdk_addresses(Octets* addresses) noexcept {
    return reinterpret_cast<u8(*)[sizeof(Octets)]>(addresses);
}
#endif

inline int add_to_telemetry(rte_tel_data* dictionary, const char* name, u64 value) noexcept {
#if RTE_VERSION >= RTE_VERSION_NUM(23, 3, 0, 0)
    return rte_tel_data_add_dict_uint(dictionary, name, value);
#else
    return rte_tel_data_add_dict_u64(dictionary, name, value);
#endif
}

}  // namespace surplus

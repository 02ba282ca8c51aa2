// What Linux says of this machine's network cards, and of what DPDK needs to drive them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "util/bytes.hpp"

namespace surplus {

struct Card {
    std::string address{};
    std::string id{};             ///< Vendor and device, as "8086:10d3".
    std::string kernel_driver{};  ///< Empty if it is bound to none.
    std::string dpdk_driver{};    ///< As "ixgbe". Empty if none is known for it.
    std::vector<std::string> interfaces{};
    int numa_node = -1;
    std::string vfio_group{};  ///< Its name under /dev/vfio. Empty if it has none.

    bool has_iommu() const { return !vfio_group.empty() && !vfio_group.starts_with("noiommu"); }
};

std::optional<Card> find_card(const std::string& address);
/// Every Ethernet controller, by address.
std::vector<Card> all_cards();

struct Machine {
    size_t free_hugepage_bytes = 0;
    bool has_sys_admin = false;
    bool can_lock_memory = false;

    static Machine now();
};

bool has_capability(unsigned capability) noexcept;
bool has_iommu();
/// The same at each start, and on no other machine.
std::string machine_identity();
/// Why one of DPDK's network drivers cannot be loaded, with the remedy. Empty if it is installed.
std::string missing_driver(std::string_view driver);

/// The first line of a file of sysfs or procfs. Empty if it cannot be read.
std::string first_line(const std::string& path);

}  // namespace surplus

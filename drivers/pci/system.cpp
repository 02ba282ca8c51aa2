#include "drivers/pci/system.hpp"

#include <algorithm>
#include <filesystem>
#include <fstream>

#include <fmt/core.h>
#include <linux/capability.h>
#include <rte_config.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "os/hugepages.hpp"
#include "pipeline/dpdk_versions.hpp"

namespace surplus {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view devices = "/sys/bus/pci/devices/";

/// Sorted. None for a folder that is not there.
std::vector<std::string> names_in(const fs::path& folder) {
    std::vector<std::string> names;
    std::error_code ignored;
    for (const fs::directory_entry& entry : fs::directory_iterator{folder, ignored}) {
        names.push_back(entry.path().filename());
    }
    std::ranges::sort(names);
    return names;
}

std::string link_target(const fs::path& link) {
    std::error_code ignored;
    return fs::read_symlink(link, ignored).filename();
}

utsname system_names() noexcept {
    utsname names{};
    uname(&names);
    return names;
}

/// Intel has many drivers. The kernel's list of its own says which is for a device.
std::string intel_driver(unsigned device) {
    constexpr std::array<std::pair<std::string_view, std::string_view>, 12> by_module{
        {{"e1000", "e1000"},
         {"e1000e", "e1000"},
         {"igb", "e1000"},
         {"igbvf", "e1000"},
         {"igc", "igc"},
         {"ixgbe", "ixgbe"},
         {"ixgbevf", "ixgbe"},
         {"i40e", "i40e"},
         {"iavf", "iavf"},
         {"ice", "ice"},
         {"idpf", "idpf"},
         {"fm10k", "fm10k"}}};
    std::ifstream aliases{fmt::format("/lib/modules/{}/modules.alias", system_names().release)};
    const std::string start = fmt::format("alias pci:v00008086d{:08X}", device);
    for (std::string line; std::getline(aliases, line);) {
        for (const auto& [module, driver] : by_module) {
            if (line.starts_with(start) && line.substr(line.rfind(' ') + 1) == module) {
                return std::string{driver};
            }
        }
    }
    return {};
}

std::string dpdk_driver(unsigned vendor, unsigned device) {
    switch (vendor) {
    case 0x8086: return intel_driver(device);
    case 0x14e4: return "bnxt";
    case 0x15ad: return "vmxnet3";
    case 0x15b3: return "mlx5";
    case 0x1ae0: return "gve";
    case 0x1af4: return "virtio";
    case 0x1d0f: return "ena";
    default: return {};
    }
}

}  // namespace

std::string first_line(const std::string& path) {
    std::ifstream file{path};
    std::string line;
    std::getline(file, line);
    return line;
}

std::optional<Card> find_card(const std::string& address) {
    const fs::path folder = std::string{devices} + address;
    const auto number = [&](const char* file) {
        return std::strtol(first_line(folder / file).c_str(), nullptr, 0);
    };
    if (std::error_code ignored; !fs::exists(folder, ignored)) {
        return std::nullopt;
    }
    const auto vendor = static_cast<unsigned>(number("vendor"));
    const auto device = static_cast<unsigned>(number("device"));
    Card card{address,
              fmt::format("{:04x}:{:04x}", vendor, device),
              link_target(folder / "driver"),
              dpdk_driver(vendor, device),
              names_in(folder / "net"),
              static_cast<int>(number("numa_node")),
              link_target(folder / "iommu_group")};
    if (first_line(folder / "iommu_group/name") == "vfio-noiommu") {
        card.vfio_group.insert(0, "noiommu-");
    }
    for (const std::string& child : names_in(folder)) {
        if (child.starts_with("virtio")) {
            card.interfaces = names_in(folder / child / "net");
        }
    }
    return card;
}

std::vector<Card> all_cards() {
    std::vector<Card> cards;
    for (const std::string& address : names_in(devices)) {
        if (first_line(fmt::format("{}{}/class", devices, address)).starts_with("0x0200")) {
            cards.push_back(find_card(address).value_or(Card{address}));
        }
    }
    return cards;
}

Machine Machine::now() {
    rlimit locked{};
    getrlimit(RLIMIT_MEMLOCK, &locked);
    Machine machine{
        .has_sys_admin = has_capability(CAP_SYS_ADMIN),
        .can_lock_memory = has_capability(CAP_IPC_LOCK) || locked.rlim_cur >= rlim_t{64} << 20};
    for (const HugepagePool& pool : hugepage_pools()) {
        machine.free_hugepage_bytes += pool.page_size * pool.free_pages;
    }
    return machine;
}

bool has_capability(unsigned capability) noexcept {
    __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
    std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
    return syscall(SYS_capget, &header, sets.data()) == 0 &&
           (sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability)) != 0;
}

bool has_iommu() {
    return !names_in("/sys/class/iommu").empty();
}

std::string machine_identity() {
    const std::string id = first_line("/etc/machine-id");
    return id.empty() ? system_names().nodename : id;
}

std::string missing_driver(std::string_view driver) {
#ifdef SURPLUS_STATIC_DPDK
    constexpr bool has_every_driver = true;
#else
    constexpr bool has_every_driver = false;
#endif
    const std::vector<std::string> installed = names_in(RTE_EAL_PMD_PATH);
    const std::string library = fmt::format("librte_net_{}.so", driver);
    if (has_every_driver || installed.empty() ||
        std::ranges::any_of(installed,
                            [&](const std::string& each) { return each.starts_with(library); })) {
        return {};
    }
    return fmt::format("DPDK's driver {} is not installed; on Debian, `apt install {}`", driver,
                       debian_package(fmt::format("net_{}", driver)));
}

}  // namespace surplus

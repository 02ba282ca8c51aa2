#include "drivers/pci/obstacles.hpp"

#include <filesystem>

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/vfio.h>
#include <rte_config.h>
#include <sys/ioctl.h>

#include "os/handle.hpp"

namespace surplus {
namespace {

/// NVIDIA's cards stay with their kernel driver, through which DPDK reaches them.
bool is_bifurcated(const Card& card) {
    return card.kernel_driver == "mlx5_core" || card.kernel_driver == "mlx4_core";
}

bool is_handed_over(const Card& card) {
    return card.kernel_driver == "vfio-pci" || card.kernel_driver == "uio_pci_generic" ||
           card.kernel_driver == "igb_uio";
}

std::string how_to_bind(const Card& card) {
    if (card.has_iommu()) {
        return fmt::format("`modprobe vfio-pci; dpdk-devbind.py -b vfio-pci {}`", card.address);
    }
    return fmt::format(
        "`modprobe uio_pci_generic; dpdk-devbind.py -b uio_pci_generic {}`, since vfio-pci would "
        "need an IOMMU (see the firmware, and intel_iommu=on)",
        card.address);
}

/// Empty if the group can be opened.
std::string fault_of_group(const Card& card) {
    const std::string path = "/dev/vfio/" + card.vfio_group;
    const Fd group{open(path.c_str(), O_RDWR | O_CLOEXEC)};
    vfio_group_status status{sizeof status, 0};
    if (!group) {
        return errno == EBUSY ? "another process has it: stop that first"
               : errno == EACCES
                   ? fmt::format("this user may not open {}: run as root, or change its owner",
                                 path)
                   : fmt::format("{} cannot be opened: {}", path, std::strerror(errno));
    }
    if (ioctl(group.get(), VFIO_GROUP_GET_STATUS, &status) == 0 &&
        (status.flags & VFIO_GROUP_FLAGS_VIABLE) == 0) {
        return fmt::format(
            "the kernel drives another device of its IOMMU group: bind all of "
            "/sys/kernel/iommu_groups/{}/devices to vfio-pci",
            card.vfio_group);
    }
    return {};
}

/// ice opens ice.pkg, or a file with the card's serial number. Those with a version it ignores.
bool is_ddp_package(std::string_view name) {
#ifdef RTE_HAS_LIBARCHIVE
    name.remove_suffix(name.ends_with(".xz") ? 3 : 0);
#endif
    constexpr std::string_view for_one_card = "ice-0123456789abcdef.pkg";
    return name == "ice.pkg" || (name.size() == for_one_card.size() && name.starts_with("ice-") &&
                                 name.ends_with(".pkg"));
}

}  // namespace

bool needs_physical_addresses(const Card& card) {
    return is_handed_over(card) && (card.kernel_driver != "vfio-pci" || !card.has_iommu());
}

std::string obstacle_to(const std::string& address, const std::optional<Card>& card,
                        const Machine& machine) {
    if (!card) {
        return fmt::format("there is no PCI device {}: `surplus devices` lists the cards", address);
    }
    if (card->kernel_driver.empty()) {
        return fmt::format("{} is bound to no driver: to hand it to DPDK, {}", address,
                           how_to_bind(*card));
    }
    if (!is_handed_over(*card) && !is_bifurcated(*card)) {
        return fmt::format("{} is bound to the kernel's {}{}: to hand it to DPDK, {}", address,
                           card->kernel_driver,
                           card->interfaces.empty()
                               ? ""
                               : fmt::format(", and works as iface:{}", card->interfaces.front()),
                           how_to_bind(*card));
    }
    if (needs_physical_addresses(*card) && machine.free_hugepage_bytes == 0) {
        return fmt::format(
            "{} is behind no IOMMU, and so needs hugepages, of which none is free: "
            "`sysctl vm.nr_hugepages=512`",
            address);
    }
    if (needs_physical_addresses(*card) && !machine.has_sys_admin) {
        return fmt::format(
            "{} is behind no IOMMU, and so needs CAP_SYS_ADMIN to learn physical addresses: "
            "under systemd, add CapabilityBoundingSet=CAP_SYS_ADMIN with `systemctl edit surplus`",
            address);
    }
    if (!needs_physical_addresses(*card) && !machine.can_lock_memory) {
        return fmt::format(
            "{} needs its buffers locked in memory: give CAP_IPC_LOCK, or `ulimit -l unlimited`",
            address);
    }
    return {};
}

std::string missing_firmware(const Card& card, const std::string& folder) {
    if (card.dpdk_driver != "ice") {
        return {};
    }
    std::string compressed;
    for (const char* place : {"/updates/intel/ice/ddp", "/intel/ice/ddp"}) {
        std::error_code ignored;
        for (const auto& entry : std::filesystem::directory_iterator{folder + place, ignored}) {
            const std::filesystem::path& file = entry.path();
            if (entry.exists(ignored) && is_ddp_package(file.filename().string())) {
                return {};
            }
            compressed = file.stem() == "ice.pkg" ? file.string() : compressed;
        }
    }
    return fmt::format("ice needs its DDP package, {}/intel/ice/ddp/ice.pkg: {}", folder,
                       compressed.empty()
                           ? "install it from linux-firmware, or from Intel"
                           : fmt::format("unpack {} to there, since DPDK cannot", compressed));
}

std::string why_card_failed(const std::string& address) {
    const Card card = find_card(address).value_or(Card{});
    if (card.dpdk_driver.empty()) {
        return fmt::format(
            "no installed driver of DPDK takes the device {}; on Debian, librte-meta-allpmds has "
            "them all",
            card.id);
    }
    std::string fault = missing_driver(card.dpdk_driver);
    if (fault.empty()) {
        fault = missing_firmware(card);
    }
    if (fault.empty() && card.kernel_driver == "vfio-pci") {
        fault = fault_of_group(card);
    }
    return fault.empty()
               ? fmt::format("the driver {} refused it; `-- --log-level=pmd.*:debug` says why",
                             card.dpdk_driver)
               : fault;
}

}  // namespace surplus

#include "tools/devices.hpp"

#include <filesystem>

#include <fmt/core.h>
#include <linux/capability.h>

#include "drivers/linux/interface.hpp"
#include "drivers/pci/obstacles.hpp"
#include "os/log.hpp"
#include "tools/table.hpp"

namespace surplus {
namespace {

Json row_for(const std::string& device, std::string_view kind, const std::string& driver,
             int numa_node, const std::string& spec, const std::string& obstacle) {
    return {{"device", device},
            {"kind", kind},
            {"driver", driver.empty() ? Json() : Json(driver)},
            {"numa_node", numa_node >= 0 ? Json(numa_node) : Json()},
            {"port", "port = NAME=" + spec},
            {"obstacle", obstacle.empty() ? Json() : Json(obstacle)}};
}

void add_cards(Json& rows, const std::vector<Card>& cards, const Machine& machine) {
    for (const Card& card : cards) {
        std::string obstacle = obstacle_to(card.address, card, machine);
        if (obstacle.empty() && !card.dpdk_driver.empty()) {
            obstacle = missing_driver(card.dpdk_driver);
        }
        rows.push_back(row_for(card.address, "card", card.kernel_driver, card.numa_node,
                               "pci:" + card.address, obstacle));
    }
}

void add_interfaces(Json& rows, const std::vector<Card>& cards) {
    for (const InterfaceSummary& interface : ethernet_interfaces()) {
        const auto card = std::ranges::find_if(cards, [&](const Card& each) {
            return std::ranges::count(each.interfaces, interface.name) != 0;
        });
        rows.push_back(row_for(
            interface.name, "interface", interface.driver,
            card != cards.end() ? card->numa_node : -1, "iface:" + interface.name,
            interface.is_up ? ""
                            : fmt::format("{0} is down: `ip link set {0} up`", interface.name)));
    }
}

Json lacks_of(const Machine& machine) {
    Json lacks = Json::array();
    if (machine.free_hugepage_bytes == 0) {
        lacks.push_back(
            "free hugepages, which a card needs without an IOMMU: `sysctl vm.nr_hugepages=512`");
    }
    if (!has_iommu()) {
        lacks.push_back(
            "an IOMMU, which vfio-pci needs: switch it on in the firmware, and with "
            "intel_iommu=on");
    }
    if (std::error_code ignored;
        !std::filesystem::exists("/sys/bus/pci/drivers/vfio-pci", ignored)) {
        lacks.push_back(
            "the driver vfio-pci, through which DPDK reaches a card: `modprobe vfio-pci`");
    }
    for (const auto& [capability, name] : {std::pair{CAP_NET_RAW, "CAP_NET_RAW"},
                                           {CAP_NET_ADMIN, "CAP_NET_ADMIN"},
                                           {CAP_BPF, "CAP_BPF"},
                                           {CAP_IPC_LOCK, "CAP_IPC_LOCK"}}) {
        if (!has_capability(capability)) {
            lacks.push_back(fmt::format("{}, which iface: ports need: run as root", name));
        }
    }
    return lacks;
}

}  // namespace

void print_devices(bool json) {
    const Machine machine = Machine::now();
    const std::vector<Card> cards = all_cards();
    Json rows = Json::array();
    add_cards(rows, cards, machine);
    add_interfaces(rows, cards);
    const Json lacks = lacks_of(machine);
    if (json) {
        fmt::print("{}\n", to_line({{"devices", rows}, {"lacks", lacks}}));
        return;
    }
    std::string notes;
    for (Json& row : rows) {
        if (!row["obstacle"].is_null()) {
            notes += printable(row["obstacle"].get<std::string>()) + '\n';
        }
        row["ready"] = row["obstacle"].is_null() ? "yes" : "no";
        row.erase("obstacle");
    }
    for (const Json& lack : lacks) {
        notes += "This machine lacks " + lack.get<std::string>() + '\n';
    }
    fmt::print("{}{}{}", format_table(rows), notes.empty() ? "" : "\n", notes);
}

}  // namespace surplus

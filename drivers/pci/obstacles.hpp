// Why a card cannot be used, each time with the remedy.
#pragma once

#include "drivers/pci/system.hpp"

namespace surplus {

/// Whether no IOMMU stands between the card and memory, which must then be hugepages.
bool needs_physical_addresses(const Card& card);

/// What shows before DPDK has tried. Empty if nothing does. `card` is the one at `address`.
std::string obstacle_to(const std::string& address, const std::optional<Card>& card,
                        const Machine& machine);

/// Why the card's driver cannot load its firmware from `folder`, with the remedy. Empty if it can,
/// or needs none.
std::string missing_firmware(const Card& card, const std::string& folder = "/lib/firmware");

/// For a card with no such obstacle, which DPDK has failed to open.
std::string why_card_failed(const std::string& address);

}  // namespace surplus

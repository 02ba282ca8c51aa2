// How a DPDK device is to be set up, as a pure function of what it reports.
#pragma once

#include <optional>
#include <string_view>

#include "drivers/port.hpp"

struct rte_eth_dev_info;

namespace surplus {

struct EthdevConfiguration {
    /// What the device is given, and how many of its send queues are used.
    Port::Queues queues;
    u16 send_queues_used;
    u16 port_mtu;
    u16 device_mtu;
    u64 rss_types;  ///< 0 for no RSS.
};

/// `mtu` is the operator's. Throws `UsageError`, to follow the port's name, if that is too large.
EthdevConfiguration choose_configuration(const rte_eth_dev_info& device, bool is_card,
                                         std::optional<u16> mtu, unsigned workers);

/// Whether a full-sized frame arrives in one buffer, of which each driver uses less than it is
/// given.
bool card_fits_frame(std::string_view driver, u16 mtu, size_t buffer_size) noexcept;

}  // namespace surplus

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
    u64 receive_offloads;
    u64 send_offloads;
    bool hashes_like_steering;
};

/// `mtu` is the operator's. Throws `UsageError`, to follow the port's name, if that is too large.
/// `has_plain_buffers` says that no port of the process `may_attach_buffers`.
EthdevConfiguration choose_configuration(const rte_eth_dev_info& device, bool is_card,
                                         std::optional<u16> mtu, unsigned workers,
                                         bool has_plain_buffers = false);

/// Whether a device with these arguments of DPDK's may deliver a buffer that is shared, external or
/// from another pool. The pipeline itself makes none, and sends no chains.
bool may_attach_buffers(std::string_view device) noexcept;

/// Whether a full-sized frame arrives in one buffer, of which each driver uses less than it is
/// given.
bool card_fits_frame(std::string_view driver, u16 mtu, size_t buffer_size) noexcept;

}  // namespace surplus

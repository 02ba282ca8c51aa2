#include "drivers/ethdev/configuration.hpp"

#include <fmt/core.h>
#include <rte_ethdev.h>

#include "os/error.hpp"

namespace surplus {
namespace {

size_t largest_mtu(const rte_eth_dev_info& device) noexcept {
    const size_t of_frame = device.max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN;
    return std::min<size_t>(device.max_mtu, of_frame);
}

// What to add to the MTU, so that a full-sized frame with two VLAN tags is received. i40e, ice,
// iavf and igb's virtual function allow for both themselves. ixgbe's virtual function allows for
// none, but Linux stops the receiver of one that asks for more than its 82599 is set to.
size_t room_for_tags(std::string_view driver, size_t mtu) noexcept {
    if (driver == "net_ixgbe") {
        return 2 * sizeof(VlanTag);
    }
    // igc allows for both, and em for any length, but each only once it is set for long packets.
    const bool allows_for_one =
        driver == "net_e1000_igb" ||
        (mtu <= RTE_ETHER_MTU && (driver == "net_igc" || driver == "net_e1000_em"));
    return allows_for_one ? sizeof(VlanTag) : 0;
}

// A flow's owner follows from its addresses alone. Some cards have no such hash for TCP and UDP,
// and would put all of those on one queue. Theirs takes in the ports, and `steer` mends that.
u64 rss_types_of(const rte_eth_dev_info& device) noexcept {
    const u64 offered = device.flow_type_rss_offloads;
    return offered & ((offered & RTE_ETH_RSS_IPV4) != 0
                          ? RTE_ETH_RSS_IP
                          : RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_SCTP);
}

// Other drivers may ignore the key, or take in the ports unasked, as a virtual function does if
// its physical function is set so.
bool obeys_rss_settings(std::string_view driver) noexcept {
    constexpr auto known =
        std::to_array<std::string_view>({"net_ixgbe", "net_e1000_igb", "net_igc", "mlx5_pci"});
    return std::ranges::count(known, driver) != 0;
}

Port::Queues queues_of(const rte_eth_dev_info& device, bool is_card, unsigned workers) noexcept {
    const std::string_view driver = device.driver_name;
    const auto up_to = [&](u16 limit) {
        return static_cast<u16>(std::min<unsigned>(workers, limit));
    };
    if (driver == "net_vhost") {
        return {device.max_rx_queues, device.max_tx_queues};  // the guest may use them all
    }
    if (driver == "net_memif" || driver == "net_tap") {
        return {};  // the other side has one queue unless it is told otherwise
    }
    const bool is_virtio = driver.starts_with("net_virtio");
    if (!is_card && !is_virtio) {
        return {up_to(device.max_rx_queues), up_to(device.max_tx_queues)};
    }
    // Queues come in pairs: virtio enables as many of one kind as of the other, and em's second
    // send queue is dead. A virtio host spreads frames even without RSS.
    const u16 pairs = is_virtio || rss_types_of(device) != 0
                          ? up_to(std::min(device.max_rx_queues, device.max_tx_queues))
                          : u16{1};
    const u16 usable = driver == "net_vmxnet3" ? std::bit_floor(pairs) : pairs;
    return {usable, usable};
}

}  // namespace

EthdevConfiguration choose_configuration(const rte_eth_dev_info& device, bool is_card,
                                         std::optional<u16> mtu, unsigned workers,
                                         bool has_plain_buffers) {
    const std::string_view driver = device.driver_name;
    const size_t limit = largest_mtu(device);
    // memif carries whatever fits a buffer, but claims a limit of 1500.
    if (mtu > limit && driver != "net_memif") {
        throw UsageError{fmt::format(
            "cannot carry an MTU of {}: lower --mtu to {}, the most for {}", *mtu, limit, driver)};
    }
    const auto usual = static_cast<u16>(std::min<size_t>(Port::default_mtu, limit));
    const u16 port_mtu = std::min(mtu.value_or(usual), Pool::max_mtu);
    // A smaller MTU is for what is sent. It is no reason to refuse ordinary frames.
    const size_t received = std::max(port_mtu, usual);
    const auto with_tags =
        static_cast<u16>(std::min(received + room_for_tags(driver, received), limit));
    const Port::Queues queues = queues_of(device, is_card, workers);
    const u64 rss_types = is_card && queues.rx > 1 ? rss_types_of(device) : 0;
    const bool has_our_hash = (rss_types & RTE_ETH_RSS_IPV4) != 0 && obeys_rss_settings(driver);
    return {
        .queues = queues,
        // vhost sends nothing on a queue that the guest has not enabled. The first always is.
        .send_queues_used = driver == "net_vhost" ? u16{1} : queues.tx,
        .port_mtu = port_mtu,
        .device_mtu = driver == "net_memif" ? usual : with_tags,
        .rss_types = rss_types,
        .receive_offloads = has_our_hash ? device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_RSS_HASH : 0,
        .send_offloads = is_card && has_plain_buffers
                             ? device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE
                             : 0,
        .hashes_like_steering = has_our_hash};
}

bool may_attach_buffers(std::string_view device) noexcept {
    // memif's, vhost's and mlx5's ways to avoid a copy, and devices that pass on others' buffers.
    constexpr std::array signs{"zero-copy", "ext-buffer",  "mprq_en",
                               "net_ring",  "net_bonding", "net_failsafe"};
    return std::ranges::any_of(
        signs, [&](const char* sign) { return device.find(sign) != std::string_view::npos; });
}

bool card_fits_frame(std::string_view driver, u16 mtu, size_t buffer_size) noexcept {
    size_t used = buffer_size / 1024 * 1024;  // the coarsest of the other drivers' steps
    if (driver == "e1000") {
        used = std::bit_floor(buffer_size);
    } else if (driver == "vmxnet3") {
        used = buffer_size % (1 << 14);  // a descriptor has 14 bits for it
    }
    // No card takes a longer frame. Its driver refuses such an MTU.
    constexpr size_t longest = 15 << 10;
    return used >= std::min(size_t{mtu} + max_link_header + RTE_ETHER_CRC_LEN, longest);
}

}  // namespace surplus

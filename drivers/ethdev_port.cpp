#include "drivers/ethdev_port.hpp"

#include <rte_dev.h>
#include <rte_ethdev.h>

#include "os/error.hpp"
#include "os/log.hpp"
#include "pipeline/steering.hpp"

namespace surplus {

void EthdevPort::step(int result, std::string_view what) const {
    check_negated(result, fmt::format("port {}: cannot {}", name(), what));
}

bool EthdevPort::shares_buffers() const {
    constexpr std::array copying{"net_pcap", "net_null", "net_tap", "net_vhost", "net_memif"};
    return spec_.device.find("zero-copy") != std::string::npos ||
           std::ranges::none_of(
               copying, [&](const char* driver) { return spec_.device.starts_with(driver); });
}

u16 EthdevPort::probe() const {
    const std::string device = spec_.device_name();
    u16 id = 0;
    if (rte_eth_dev_get_port_by_name(device.c_str(), &id) != 0 &&
        (rte_dev_probe(spec_.device.c_str()) != 0 ||
         rte_eth_dev_get_port_by_name(device.c_str(), &id) != 0)) {
        throw std::runtime_error{fmt::format(
            "port {}: DPDK cannot open {}: {}", name(), spec_.device,
            is_card_ ? "bind it to vfio-pci (`dpdk-devbind.py --status` shows what is bound)"
                     : "check its arguments, and that this user may create it")};
    }
    return id;
}

u16 EthdevPort::device_mtu(const rte_eth_dev_info& device) const {
    // memif carries whatever fits a buffer, but claims a limit of 1500.
    if (mtu() <= default_mtu || driver_ == "net_memif") {
        return std::min(default_mtu, device.max_mtu);
    }
    const size_t limit = device.max_mtu != UINT16_MAX
                             ? device.max_mtu
                             : device.max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN;
    if (mtu() > limit) {
        throw UsageError{
            fmt::format("port {} cannot carry an MTU of {}: lower --mtu to {}, the most for {}",
                        name(), mtu(), limit, driver_)};
    }
    return mtu();
}

Port::Queues EthdevPort::choose_queues(const rte_eth_dev_info& device, unsigned workers) const {
    if (driver_ == "net_vhost") {
        return {device.max_rx_queues, device.max_tx_queues};  // the guest may use them all
    }
    if (driver_ == "net_memif" || driver_ == "net_tap") {
        return {};  // the other side has one queue unless it is told otherwise
    }
    const bool spreads = !is_card_ || (device.flow_type_rss_offloads & RTE_ETH_RSS_IP) != 0;
    const auto up_to = [&](u16 limit) {
        return static_cast<u16>(std::min<unsigned>(workers, limit));
    };
    return {spreads ? up_to(device.max_rx_queues) : u16{1}, up_to(device.max_tx_queues)};
}

void EthdevPort::spread_like_steering(const rte_eth_dev_info& device) const {
    std::vector<rte_eth_rss_reta_entry64> table((device.reta_size + 63) / 64, {UINT64_MAX, {}});
    for (size_t bucket = 0; bucket < device.reta_size; ++bucket) {
        table[bucket / 64].reta[bucket % 64] =
            static_cast<u16>(worker_of_bucket(bucket, queues().rx));
    }
    if (rte_eth_dev_rss_reta_update(*id_, table.data(), device.reta_size) != 0) {
        log("port {}: its RSS table is fixed, so some packets will change workers", name());
    }
}

void EthdevPort::start(Pool& pool, unsigned workers) {
    const u16 id = id_.emplace(probe());
    rte_eth_dev_info device{};
    step(rte_eth_dev_info_get(id, &device), "read the device's limits");
    driver_ = device.driver_name;
    set_queues(choose_queues(device, workers));

    rte_eth_conf configuration{};
    configuration.rxmode.mtu = device_mtu(device);
    longest_frame_ = driver_ == "net_tap" ? configuration.rxmode.mtu + RTE_ETHER_HDR_LEN + 8 : 0;
    const bool rss = is_card_ && queues().rx > 1;
    std::vector<Be16> key(std::max<size_t>(device.hash_key_size, 40) / 2, rss_key_word);
    if (rss) {
        configuration.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        configuration.rx_adv_conf.rss_conf = {reinterpret_cast<u8*>(key.data()),
                                              device.hash_key_size,
                                              device.flow_type_rss_offloads & RTE_ETH_RSS_IP};
    }
    step(rte_eth_dev_configure(id, queues().rx, queues().tx, &configuration),
         "configure the device");

    u16 rx_size = ring_size;
    u16 tx_size = ring_size;
    step(rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx_size, &tx_size), "size the queues");
    const auto socket = static_cast<unsigned>(rte_eth_dev_socket_id(id));
    for (u16 queue = 0; queue < queues().rx; ++queue) {
        step(rte_eth_rx_queue_setup(id, queue, rx_size, socket, nullptr, pool.get()),
             "set up a receive queue (are there enough --buffers?)");
    }
    for (u16 queue = 0; queue < queues().tx; ++queue) {
        step(rte_eth_tx_queue_setup(id, queue, tx_size, socket, nullptr), "set up a send queue");
    }
    if (rte_eth_dev_start(id) != 0) {
        throw std::runtime_error{
            fmt::format("port {}: cannot start {}{}", name(), spec_.device,
                        driver_ == "net_memif" ? ": start the server's side first" : "")};
    }
    rte_eth_promiscuous_enable(id);  // virtual devices that lack it filter nothing
    if (rss) {
        spread_like_steering(device);
    }
    // A tap's address is the kernel's, at the other end of the link.
    rte_ether_addr address{};
    step(rte_eth_macaddr_get(id, &address), "read the MAC address");
    if (driver_ == "net_tap") {
        address.addr_bytes[0] ^= 4;
    }
    set_mac(load<Mac>(address.addr_bytes));
}

void EthdevPort::stop() {
    if (id_) {
        losses();
        rte_eth_dev_stop(*id_);
        rte_eth_dev_close(*std::exchange(id_, std::nullopt));
    }
}

size_t EthdevPort::receive(u16 queue, Packets room, Context& /*context*/) noexcept {
    const size_t count =
        rte_eth_rx_burst(*id_, queue, as_mbufs(room), static_cast<u16>(room.size()));
    // A virtual device has just copied each frame through this core's cache. A card has not.
    for (Packet* packet : room.first(is_card_ ? count : 0)) {
        rte_prefetch0(packet->frame().data());
    }
    return count;
}

Port::Sent EthdevPort::send(u16 queue, Packets packets, Context& /*context*/) noexcept {
    const size_t count =
        rte_eth_tx_burst(*id_, queue, as_mbufs(packets), static_cast<u16>(packets.size()));
    return {count, count < packets.size() && longest_frame_ != 0 &&
                       packets[count]->pkt_len > longest_frame_};
}

bool EthdevPort::link_up() const {
    rte_eth_link link{};
    return id_ && rte_eth_link_get_nowait(*id_, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

Port::Losses EthdevPort::losses() {
    if (rte_eth_stats stats{}; id_ && rte_eth_stats_get(*id_, &stats) == 0) {
        losses_ = {stats.imissed, stats.ierrors, stats.rx_nombuf, stats.oerrors};
    }
    return losses_;
}

}  // namespace surplus

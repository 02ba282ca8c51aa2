#include "drivers/ethdev_port.hpp"

#include <fmt/core.h>
#include <rte_dev.h>
#include <rte_ethdev.h>

#include "os/error.hpp"

namespace surplus {

u16 EthdevPort::probe() const {
    const std::string device = devargs_.substr(0, devargs_.find(','));
    u16 id = 0;
    if (rte_eth_dev_get_port_by_name(device.c_str(), &id) != 0 &&
        (rte_dev_probe(devargs_.c_str()) != 0 ||
         rte_eth_dev_get_port_by_name(device.c_str(), &id) != 0)) {
        throw std::runtime_error{fmt::format("port {}: DPDK cannot open {}", name(), devargs_)};
    }
    return id;
}

void EthdevPort::start(Pool& pool, unsigned /*workers*/) {
    const u16 id = id_.emplace(probe());
    const auto step = [&](int result, std::string_view what) {
        check_negated(result, fmt::format("port {}: cannot {}", name(), what));
    };
    rte_eth_dev_info info{};
    step(rte_eth_dev_info_get(id, &info), "read the device's limits");
    driver_ = info.driver_name;

    const rte_eth_conf configuration{};
    step(rte_eth_dev_configure(id, 1, 1, &configuration), "configure the device");
    u16 rx_descriptors = descriptors;
    u16 tx_descriptors = descriptors;
    step(rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx_descriptors, &tx_descriptors), "size the queues");
    const auto socket = static_cast<unsigned>(rte_eth_dev_socket_id(id));
    step(rte_eth_rx_queue_setup(id, 0, rx_descriptors, socket, nullptr, pool.get()),
         "set up a receive queue");
    step(rte_eth_tx_queue_setup(id, 0, tx_descriptors, socket, nullptr), "set up a send queue");
    step(rte_eth_dev_start(id), "start the device");
    rte_eth_promiscuous_enable(id);  // virtual devices that lack it filter nothing
}

void EthdevPort::stop() {
    if (id_) {
        losses();
        rte_eth_dev_stop(*id_);
        rte_eth_dev_close(*std::exchange(id_, std::nullopt));
    }
}

size_t EthdevPort::receive(u16 queue, Packets room, Context& /*context*/) noexcept {
    return rte_eth_rx_burst(*id_, queue, as_mbufs(room), static_cast<u16>(room.size()));
}

size_t EthdevPort::send(u16 queue, Packets packets, Context& /*context*/) noexcept {
    return rte_eth_tx_burst(*id_, queue, as_mbufs(packets), static_cast<u16>(packets.size()));
}

bool EthdevPort::link_up() const {
    rte_eth_link link{};
    return id_ && rte_eth_link_get_nowait(*id_, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

Port::Losses EthdevPort::losses() {
    if (rte_eth_stats stats{}; id_ && rte_eth_stats_get(*id_, &stats) == 0) {
        losses_ = {stats.imissed, stats.ierrors};
    }
    return losses_;
}

}  // namespace surplus

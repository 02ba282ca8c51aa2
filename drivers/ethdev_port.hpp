#pragma once

#include "drivers/port.hpp"
#include "drivers/port_spec.hpp"

struct rte_eth_dev_info;

namespace surplus {

/// A port driven by one of DPDK's own drivers.
class EthdevPort final : public Port {
public:
    explicit EthdevPort(const PortSpec& spec)
        : Port(spec.name, spec.mtu.value_or(default_mtu)), spec_(spec) {}
    ~EthdevPort() override { stop(); }

    u32 buffers_kept(unsigned workers) const override {
        return (is_card_ ? workers : 1) * 2 * ring_size;
    }
    bool shares_buffers() const override;
    void start(Pool& pool, unsigned workers) override;
    void stop() override;
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    Sent send(u16 queue, Packets packets, Context& context) noexcept override;
    bool shares_link() const override { return is_card_ || driver_ == "net_tap"; }
    std::string driver() const override { return driver_; }
    bool link_up() const override;
    Losses losses() override;

private:
    static constexpr u16 ring_size = 1024;

    u16 probe() const;
    u16 device_mtu(const rte_eth_dev_info& device) const;
    Queues choose_queues(const rte_eth_dev_info& device, unsigned workers) const;
    void spread_like_steering(const rte_eth_dev_info& device) const;
    void step(int result, std::string_view what) const;

    PortSpec spec_;
    bool is_card_ = spec_.is_pci();
    std::string driver_;
    std::optional<u16> id_;
    size_t longest_frame_ = 0;  // where the driver would take a longer one for a full queue
    Losses losses_;
};

}  // namespace surplus

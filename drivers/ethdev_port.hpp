#pragma once

#include "drivers/port.hpp"

namespace surplus {

/// A port driven by one of DPDK's own drivers.
class EthdevPort final : public Port {
public:
    static constexpr u16 descriptors = 1024;

    EthdevPort(std::string port_name, u16 port_mtu, std::string devargs)
        : Port(std::move(port_name), port_mtu), devargs_(std::move(devargs)) {}
    ~EthdevPort() override { stop(); }

    void start(Pool& pool, unsigned workers) override;
    void stop() override;
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    size_t send(u16 queue, Packets packets, Context& context) noexcept override;
    std::string driver() const override { return driver_; }
    bool link_up() const override;
    Losses losses() override;

private:
    u16 probe() const;

    std::string devargs_;
    std::string driver_;
    std::optional<u16> id_;
    Losses losses_;
};

}  // namespace surplus

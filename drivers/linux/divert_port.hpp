#pragma once

#include "drivers/linux/diverter.hpp"
#include "drivers/linux/link.hpp"
#include "drivers/linux/poller.hpp"
#include "drivers/linux/programs.hpp"

namespace surplus {

/// One side of a `Diverter`. It receives only what that takes from the kernel.
class DivertPort final : public Port {
public:
    DivertPort(const PortSpec& spec, std::shared_ptr<Diverter> diverter, size_t side);
    ~DivertPort() override { stop(); }

    size_t buffer_size() const override { return Pool::room_for(link_.largest_mtu()); }
    void start(Pool& pool, unsigned workers) override;
    void refresh() override;
    void watch(TimePoint now, Rcu& workers) override;
    bool hand_over() override;
    void stop() override;
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    Sent send(u16 queue, Packets packets, Context& context) noexcept override;
    std::vector<int> descriptors(u16 /*queue*/) const override { return {tap_.fd()}; }
    std::string driver() const override { return "tc"; }
    bool link_up() const override { return link_.is_up(); }
    Losses losses() override;
    Statistics statistics() const override;
    Diverter* diverter() noexcept override { return diverter_.get(); }
    Offloaded offloaded() const override;

private:
    bool is_stack() const noexcept { return diverter_->is_host() && side_ == 1; }
    bool fails_open() const noexcept { return diverter_->is_host() || !bypass_to_.empty(); }
    void publish_mtu() noexcept;

    std::shared_ptr<Diverter> diverter_;
    size_t side_;
    Tap& tap_;
    Link link_;
    std::string bypass_to_;
    Fd promiscuity_;
    std::optional<Gate> gate_;
    std::optional<u64> grace_period_;
    Relaxed<u64> missed_;
    std::optional<Poller> poller_;
};

}  // namespace surplus

// A port driven by one of DPDK's own drivers.
//
// Such a device can need a restart while the workers run: a VF after its card has been reset, or a
// memif client whose server has come back. The workers pass it by while `running_` is false, and
// the control core waits for each to finish its walk before it touches the device.
#pragma once

#include "drivers/ethdev/configuration.hpp"
#include "drivers/port_spec.hpp"

namespace surplus {

class EthdevPort final : public Port {
public:
    /// Throws, with the remedy, for a card that this machine is not ready to hand over.
    explicit EthdevPort(const PortSpec& spec);
    ~EthdevPort() override { stop(); }

    bool can_use_buffers_of(size_t size) const override {
        return !is_card_ || card_fits_frame(card_driver_, mtu(), size);
    }
    void start(Pool& pool, unsigned workers) override;
    void watch(TimePoint now, Rcu& workers) override;
    void stop() override;
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    Sent send(u16 queue, Packets packets, Context& context) noexcept override;
    std::string driver() const override { return driver_; }
    bool link_up() const override;
    u32 link_megabits() const override;
    Losses losses() override;
    Statistics statistics() const override;

private:
    static constexpr u16 ring_size = 1024;

    u16 probe() const;
    void read_mac();
    /// Takes the device from stopped to ready to start.
    void configure();
    /// Returns false for a memif client that has no server yet.
    bool run();
    void accept_all_frames() const;
    void spread_like_steering() const;
    void log_denied_server(bool is_up);
    void restart(bool resets, Rcu& workers);
    void step(int result, std::string_view what) const;
    void open_step(int result, std::string_view what) const;
    int call(int (*function)(u16), u16 id) const;

    PortSpec spec_;
    bool is_card_ = spec_.is_pci();
    bool is_memif_client_;
    std::string card_driver_;  // known before DPDK starts
    std::string driver_;
    std::optional<u16> id_;
    Pool* pool_ = nullptr;
    EthdevConfiguration configuration_{};
    std::vector<Be16> rss_key_;  // the device keeps a pointer to it
    size_t longest_frame_ = 0;   // where the driver would take a longer one for a full queue
    std::atomic<bool> running_ = false;
    std::atomic<bool> needs_reset_ = false;
    bool was_up_ = false;
    bool is_failing_ = false;  // to restart, and has said so
    std::string denial_;       // that was last logged
    TimePoint next_restart_{};
    Losses losses_;
    Losses earlier_losses_;  // from before a reset
};

}  // namespace surplus

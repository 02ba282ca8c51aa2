#pragma once

#include <deque>

#include "drivers/linux/link.hpp"
#include "drivers/linux/packet_socket.hpp"
#include "drivers/linux/poller.hpp"
#include "drivers/linux/programs.hpp"
#include "drivers/linux/xdp_socket.hpp"
#include "drivers/port_spec.hpp"

namespace surplus {

/// A port on a Linux interface: through AF_XDP where that is transparent, and otherwise through
/// packet sockets.
class InterfacePort final : public Port {
public:
    explicit InterfacePort(const PortSpec& spec);
    ~InterfacePort() override { stop(); }

    void start(Pool& pool, unsigned workers) override;
    void refresh() override;
    void watch(TimePoint now, Rcu& workers) override;
    bool hand_over() override;
    void stop() override;
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    Sent send(u16 queue, Packets packets, Context& context) noexcept override;
    std::vector<int> descriptors(u16 queue) const override;
    std::string driver() const override { return on_xdp_ ? "AF_XDP" : "packet socket"; }
    bool link_up() const override { return link_.is_up(); }
    bool poll_link() const override;
    u32 link_megabits() const override { return interface_.megabits(); }
    Losses losses() override;
    Statistics statistics() const override { return interface_.statistics(); }

private:
    void start_xdp();
    void stop_xdp();
    void start_packet_socket(std::string_view reason);
    void close_gate();

    PortSpec spec_;
    Interface interface_;
    Link link_;
    bool stripped_tags_ = false;
    bool has_started_ = false;
    bool retries_gate_ = false;  // which found no descriptors
    Relaxed<bool> on_xdp_;
    Relaxed<bool> taken_down_;
    Relaxed<bool> may_retag_;
    PacketReceiver receiver_;
    std::vector<PacketSender> senders_;
    std::deque<XdpSocket> sockets_;
    std::optional<XdpProgram> program_;
    std::optional<Gate> gate_;
    Relaxed<bool> has_carrier_;
    Relaxed<u16> receive_queues_;
    mutable Relaxed<bool> polls_carrier_;
    std::optional<Poller> poller_;
};

}  // namespace surplus

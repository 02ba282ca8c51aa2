#include "drivers/linux/interface_port.hpp"

#include "drivers/linux/tc.hpp"
#include "os/descriptors.hpp"
#include "os/error.hpp"
#include "os/log.hpp"

namespace surplus {

InterfacePort::InterfacePort(const PortSpec& spec)
    : Port(spec.name, default_mtu),
      spec_(spec),
      interface_(spec.device),
      link_(interface_, spec),
      receiver_(interface_) {
    buffer_needs_.largest_mtu = link_.largest_mtu();
    traits_.shares_link = true;
    set_mac(interface_.mac());
    set_mtu(link_.mtu());
    link_.prepare_to_take();
    if (spec.driver != PortSpec::Driver::packet) {
        refuse_other_xdp_program(interface_);
    }
}

void InterfacePort::start(Pool& /*pool*/, unsigned workers) {
    for (unsigned worker = 0; worker < workers; ++worker) {
        senders_.emplace_back(interface_);
    }
    has_carrier_ = link_.is_up();
    poller_.emplace([this] {
        has_carrier_ = interface_.has_carrier();
        receive_queues_ = interface_.receive_queues();
        return std::chrono::milliseconds{polls_carrier_ ? 20 : 100};
    });
    TcProgram::remove_leftovers(interface_);
    std::string obstacle = "as configured";
    if (spec_.driver != PortSpec::Driver::packet) {
        try {
            start_xdp();
        } catch (const std::exception& error) {
            stop_xdp();
            sockets_.clear();
            if (is_descriptor_shortage(error)) {
                throw;  // or the port would run slower until the next start
            }
            obstacle = error.what();
        }
    }
    if (on_xdp_) {
        log("port {}: AF_XDP on {} queue(s) of {}, whose driver has XDP and whose MTU of {} fits",
            name(), sockets_.size(), spec_.device, interface_.mtu());
        spec_.bypass_to.empty() ? void(Gate::remove(interface_)) : close_gate();
    } else if (spec_.driver == PortSpec::Driver::xdp) {
        throw std::runtime_error{
            fmt::format("port {}: {}; leave out driver=xdp", name(), obstacle)};
    } else {
        start_packet_socket(obstacle);
    }
    set_queues({static_cast<u16>(std::max<size_t>(sockets_.size(), 1)), static_cast<u16>(workers)});
    has_started_ = true;
}

void InterfacePort::start_xdp() {
    if (interface_.mtu() > XdpSocket::largest_mtu) {
        throw std::runtime_error{
            fmt::format("an MTU of {} is too large for AF_XDP", interface_.mtu())};
    }
    // Only a virtual link can deliver an open checksum, and only a card takes tags out of frames.
    const std::string kind = interface_.driver();
    // These hand the program to the devices below them, whose frames no socket of ours may take.
    if (kind == "bonding" || kind == "hv_netvsc" || kind == "team") {
        throw std::runtime_error{fmt::format("AF_XDP does not work on {}", kind)};
    }
    const bool is_virtual = kind == "veth" || kind == "tun" || kind == "virtio_net";
    stripped_tags_ = !is_virtual && interface_.set_tag_stripping(false);

    require_descriptors(descriptor_reserve + interface_.receive_queues());
    std::vector<int> descriptors;
    descriptors.reserve(interface_.receive_queues());
    for (u16 queue = 0; queue < interface_.receive_queues(); ++queue) {
        descriptors.push_back(sockets_.emplace_back(interface_, queue, is_virtual).fd());
    }
    program_.emplace(interface_, descriptors);
    on_xdp_ = true;
}

void InterfacePort::stop_xdp() {
    on_xdp_ = false;
    program_.reset();
    try {
        if (std::exchange(stripped_tags_, false)) {
            interface_.set_tag_stripping(true);
        }
    } catch (const std::exception& error) {
        log("port {}: {}", name(), error.what());
    }
}

void InterfacePort::start_packet_socket(std::string_view reason) {
    log("port {}: packet socket on {} ({})", name(), spec_.device, reason);
    close_gate();
    receiver_.listen();
}

void InterfacePort::close_gate() {
    const bool bypass = !spec_.bypass_to.empty();
    try {
        if (!gate_) {
            gate_.emplace(interface_, bypass ? interface_index(spec_.bypass_to) : 0);
            may_retag_ = gate_->restores_service_tags();
        }
        if (std::exchange(retries_gate_, false)) {
            log("port {}: the host's own stack no longer sees the frames of {}", name(),
                spec_.device);
        }
    } catch (const std::exception& error) {
        const bool is_shortage = is_descriptor_shortage(error);
        if (is_shortage && !has_started_) {
            throw;
        }
        if (std::exchange(retries_gate_, is_shortage) && is_shortage) {
            return;
        }
        if (bypass) {
            throw std::runtime_error{fmt::format(
                "port {}: {}; bypass needs CAP_NET_ADMIN, CAP_BPF and a kernel with tc BPF", name(),
                error.what())};
        }
        log("port {}: the host's own stack also sees the frames of {} ({})", name(), spec_.device,
            error.what());
    }
}

void InterfacePort::refresh() {
    const u16 link_mtu = interface_.mtu();
    if (on_xdp_ && !sockets_.front().carries(link_mtu)) {
        start_packet_socket(
            fmt::format("an MTU of {} is too large for its AF_XDP frames", link_mtu));
        stop_xdp();
    }
    link_.refresh();
    set_mtu(link_.mtu());
    taken_down_ = !interface_.is_up();
}

bool InterfacePort::poll_link() const {
    polls_carrier_ = true;
    return has_carrier_;
}

void InterfacePort::watch(TimePoint /*now*/, Rcu& /*workers*/) {
    if (retries_gate_) {
        close_gate();
    }
    // The frames of a queue that `ethtool -L` adds would go to the host's own stack.
    if (on_xdp_ && receive_queues_ > sockets_.size()) {
        start_packet_socket("it has more queues now than AF_XDP was opened for");
        stop_xdp();
    }
}

// XDP comes before the gate, so its frames go one way or the other. A packet socket gets copies,
// so it stops first: a frame may be lost in between, but none is forwarded twice.
bool InterfacePort::hand_over() {
    if (spec_.bypass_to.empty() || !gate_) {
        return false;
    }
    receiver_.stop_listening();
    gate_->open();
    stop_xdp();
    return true;
}

void InterfacePort::stop() {
    may_retag_ = false;
    gate_.reset();
    stop_xdp();
}

size_t InterfacePort::receive(u16 queue, Packets room, Context& context) noexcept {
    // After a change to the packet socket, what AF_XDP still holds comes first.
    const size_t count = sockets_.empty() ? 0 : sockets_[queue].receive(room, context);
    return count != 0 || queue != 0 || on_xdp_ ? count : receiver_.receive(room, context);
}

Port::Sent InterfacePort::send(u16 queue, Packets packets, Context& /*context*/) noexcept {
    if (taken_down_) [[unlikely]] {
        return {0, true};  // AF_XDP would keep the frames until the link is back
    }
    return queue < sockets_.size() && on_xdp_ ? sockets_[queue].send(packets)
                                              : senders_[queue].send(packets, may_retag_);
}

std::vector<int> InterfacePort::descriptors(u16 queue) const {
    std::vector<int> all;
    if (!sockets_.empty()) {
        all.push_back(sockets_[queue].fd());
    }
    if (queue == 0) {
        all.push_back(receiver_.fd());
    }
    return all;
}

Port::Losses InterfacePort::losses() {
    Losses total;
    receiver_.add_losses(total);
    for (const XdpSocket& socket : sockets_) {
        socket.add_losses(total);
    }
    return total;
}

}  // namespace surplus

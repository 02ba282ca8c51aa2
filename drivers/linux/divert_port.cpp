#include "drivers/linux/divert_port.hpp"

#include <net/if.h>

#include "drivers/linux/packet_socket.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

/// It is renewed at each `watch`, so it ends within a second of a hang.
constexpr Duration lease = std::chrono::milliseconds{750};

}  // namespace

DivertPort::DivertPort(const PortSpec& spec, std::shared_ptr<Diverter> diverter, size_t side)
    : Port(spec.name, default_mtu),
      diverter_(std::move(diverter)),
      side_(side),
      tap_(diverter_->tap(side)),
      link_(diverter_->interface(side), spec),
      bypass_to_(spec.bypass_to) {
    const Interface& interface = diverter_->interface(side);
    set_mac(interface.mac());
    publish_mtu();
    if (!diverter_->is_host()) {
        link_.prepare_to_take();
        promiscuity_ = open_promiscuous_socket(interface);
    }
}

// The stack takes packets of any size. A host diverts all that fits a buffer, since an endpoint
// may yet cut it to the link's size.
void DivertPort::publish_mtu() noexcept {
    set_mtu(is_stack() ? link_.largest_mtu() : link_.mtu());
    diverter_->set_mtu(
        side_, diverter_->is_host() ? std::max(link_.largest_mtu(), Link::jumbo_mtu) : mtu());
}

void DivertPort::start(Pool& /*pool*/, unsigned workers) {
    const Interface& interface = diverter_->interface(side_);
    tap_.start(workers);
    poller_.emplace([this] {
        missed_ = tap_.interface().tx_dropped();
        return std::chrono::milliseconds{250};
    });
    set_queues({1, static_cast<u16>(workers)});
    if (!is_stack()) {
        log("port {}: tc programs on {} divert the packets that concern surplus, and the rest "
            "stays in the kernel",
            name(), interface.name());
        bypass_to_.empty() ? void(Gate::remove(interface))
                           : void(gate_.emplace(interface, if_nametoindex(bypass_to_.c_str())));
    }
    if (side_ == 1) {
        diverter_->set_lease(fails_open() ? Duration{} : Duration::max());
        diverter_->attach();
        diverter_->set_lease(fails_open() ? lease : Duration::max());
    }
}

void DivertPort::refresh() {
    tap_.keep_up();
    if (!is_stack()) {
        link_.refresh();
        publish_mtu();
        set_mac(diverter_->interface(side_).mac());
        diverter_->follow_addresses();
    }
}

// The lease needs every thread: this one, and each worker to have ended a walk since the last time.
void DivertPort::watch(TimePoint /*now*/, Rcu& workers) {
    if (side_ == 0 && fails_open() && (!grace_period_ || workers.has_ended(*grace_period_))) {
        grace_period_ = workers.begin_grace_period();
        diverter_->set_lease(lease);
    }
}

bool DivertPort::hand_over() {
    if (fails_open()) {
        diverter_->set_lease({});
    }
    if (gate_) {
        gate_->open();
    }
    return fails_open();
}

void DivertPort::stop() {
    diverter_->detach();
    gate_.reset();
}

size_t DivertPort::receive(u16 /*queue*/, Packets room, Context& context) noexcept {
    return tap_.receive(room, context);
}

Port::Sent DivertPort::send(u16 queue, Packets packets, Context& /*context*/) noexcept {
    return {tap_.send(queue, packets)};
}

Port::Losses DivertPort::losses() {
    return {.rx_missed = missed_, .tx_errors = tap_.refused()};
}

Port::Statistics DivertPort::statistics() const {
    return is_stack() ? Statistics{} : diverter_->interface(side_).statistics();
}

Port::Offloaded DivertPort::offloaded() const {
    return {diverter_->offloaded(side_), diverter_->offloaded(side_ ^ 1)};
}

}  // namespace surplus

#include "drivers/host/host_port.hpp"

#include <linux/if_tun.h>
#include <linux/pkt_sched.h>

#include "drivers/host/host_links.hpp"
#include "drivers/host/lanes.hpp"
#include "drivers/host/link_tag.hpp"
#include "drivers/host/stack_writer.hpp"
#include "drivers/linux/link.hpp"
#include "drivers/linux/poller.hpp"
#include "os/clock.hpp"

namespace surplus {

/// The compiled host.bpf.c, which the build embeds.
Bytes bpf_host();

namespace {

/// What the two ports share. Inbound frames are read from one tap and written to it, and so are
/// outbound ones with the other.
struct HostTaps : Pinned {
    explicit HostTaps(const PortSpec& spec) : links(spec, diverter) {
        DivertState& state = diverter.state();
        state.taps[0] = inbound.interface().index();
        state.taps[1] = outbound.tap().interface().index();
        state.mtus[0] = state.mtus[1] = largest_packet();
        diverter.follow_addresses();
        set_qdisc(inbound.interface(), TC_H_ROOT, 0, "noqueue", {});
    }

    /// All that fits a buffer is diverted, since an endpoint may yet cut it to the link's size.
    u16 largest_packet() const noexcept { return std::max(links.largest_mtu(), Link::jumbo_mtu); }

    Diverter diverter{bpf_host()};
    Tap inbound{{.flags = IFF_VNET_HDR}};
    Lanes outbound{diverter.object().program("surplus_lane"), inbound};
    std::deque<TcProgram> programs;
    HostLinks links;
};

class LinksPort final : public Port {
public:
    LinksPort(const PortSpec& spec, std::shared_ptr<HostTaps> host)
        : Port(spec.name, default_mtu),
          host_(std::move(host)),
          reader_(host_->inbound.fd(), StackWriter::header_size) {
        buffer_needs_ = {.largest_mtu = host_->largest_packet(),
                         .kept_for_each_worker = Lanes::most_unsent};
        traits_.diverter = &host_->diverter;
        set_link_mtus(host_->links.mtus());
    }

    void start(Pool& /*pool*/, unsigned workers) override {
        set_queues({1, static_cast<u16>(workers)});
        const BpfObject& object = host_->diverter.object();
        for (const auto& [tap, leave] : {std::pair{&host_->inbound.interface(), "surplus_leave0"},
                                         {&host_->outbound.tap().interface(), "surplus_leave1"}}) {
            host_->programs.emplace_back(*tap, TcHook::ingress, object.program(leave));
            host_->programs.emplace_back(*tap, TcHook::egress, object.program("surplus_guard"));
        }
        refresh();
        poller_.emplace([this] {
            missed_ = host_->inbound.interface().tx_dropped();
            return std::chrono::milliseconds{250};
        });
    }

    void refresh() override {
        host_->inbound.keep_up();
        host_->outbound.tap().keep_up();
        next_refresh_ = host_->links.follow();
        host_->diverter.follow_addresses();
        set_mtu(host_->links.mtu());
        with_first_ethernet([&](const Interface& interface) { set_mac(interface.mac()); });
    }

    void watch(TimePoint /*now*/, Rcu& workers) override {
        host_->diverter.renew_lease(workers);
        if (steady_now() >= next_refresh_) {
            refresh();
        }
    }

    bool hand_over() override {
        host_->diverter.set_lease({});
        host_->outbound.drain();
        return true;
    }

    void stop() override {
        host_->outbound.stop();
        host_->links.detach();
    }

    size_t receive(u16 /*queue*/, Packets room, Context& context) noexcept override {
        return take_link_tags(room.first(reader_.receive(room, context)), 0);
    }

    Sent send(u16 queue, Packets packets, Context& /*context*/) noexcept override {
        return {host_->outbound.send(queue, packets)};
    }

    std::vector<int> descriptors(u16 /*queue*/) const override { return {host_->inbound.fd()}; }
    std::string driver() const override { return "tc"; }
    bool link_up() const override { return host_->links.is_any_up(); }
    Losses losses() override {
        return {.rx_missed = missed_, .tx_errors = host_->outbound.refused()};
    }
    Statistics statistics() const override {
        Statistics found;
        with_first_ethernet([&](const Interface& interface) { found = interface.statistics(); });
        return found;
    }

private:
    void with_first_ethernet(const std::function<void(const Interface&)>& visit) const try {
        if (const Interface* interface = host_->links.first_ethernet()) {
            visit(*interface);
        }
    } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch): it has just gone
    }

    std::shared_ptr<HostTaps> host_;
    TapReader reader_;
    TimePoint next_refresh_ = never;
    Relaxed<u64> missed_;
    std::optional<Poller> poller_;
};

/// The stack takes packets of any size.
class StackPort final : public Port {
public:
    StackPort(const PortSpec& spec, std::shared_ptr<HostTaps> host)
        : Port(spec.name, host->links.largest_mtu()),
          host_(std::move(host)),
          writer_(host_->inbound.fd()) {
        traits_ = {.can_wait = true, .is_internal = true};
    }

    void start(Pool& /*pool*/, unsigned workers) override {
        host_->outbound.start(workers);
        set_queues({static_cast<u16>(workers), static_cast<u16>(workers)});
        poller_.emplace([this] {
            missed_ = host_->outbound.missed();
            return std::chrono::milliseconds{250};
        });
        host_->diverter.set_lease(Diverter::lease);
    }

    void stop() override {}

    size_t receive(u16 queue, Packets room, Context& context) noexcept override {
        return host_->outbound.receive(queue, room, context);
    }

    Sent send(u16 /*queue*/, Packets packets, Context& /*context*/) noexcept override {
        if (const size_t refused = writer_.write(packets)) [[unlikely]] {
            refused_.fetch_add(refused, std::memory_order_relaxed);
        }
        return {packets.size()};
    }

    std::vector<int> descriptors(u16 queue) const override {
        return {host_->outbound.descriptor(queue)};
    }
    void hold_back(unsigned worker, u8 lanes) noexcept override {
        host_->outbound.hold_back(worker, lanes);
    }
    std::string driver() const override { return "tc"; }
    bool link_up() const override { return host_->links.is_any_up(); }
    Losses losses() override { return {.rx_missed = missed_, .tx_errors = refused_}; }

private:
    std::shared_ptr<HostTaps> host_;
    StackWriter writer_;
    Relaxed<u64> missed_;
    std::atomic<u64> refused_ = 0;
    std::optional<Poller> poller_;
};

}  // namespace

PortPair open_host(const PortSpec& links, const PortSpec& stack) {
    const auto host = std::make_shared<HostTaps>(links);
    return {std::make_unique<LinksPort>(links, host), std::make_unique<StackPort>(stack, host)};
}

}  // namespace surplus

#include "drivers/host/offload_port.hpp"

#include <deque>

#include <bpf/bpf.h>

#include "drivers/host/diverter.hpp"
#include "drivers/linux/link.hpp"
#include "drivers/linux/packet_socket.hpp"
#include "drivers/linux/poller.hpp"
#include "drivers/linux/programs.hpp"
#include "drivers/linux/tap.hpp"
#include "drivers/linux/tc.hpp"
#include "os/error.hpp"
#include "os/log.hpp"

namespace surplus {

/// The compiled offload.bpf.c, which the build embeds.
Bytes bpf_offload();

namespace {

/// What the two ports share.
struct OffloadedWire : Pinned {
    OffloadedWire(const std::string& first, const std::string& second)
        : interfaces{Interface{first}, Interface{second}} {
        check_negated(processors, "cannot count the processors");
        for (size_t side = 0; side < 2; ++side) {
            diverter.state().interfaces[side] = interfaces[side].index();
            diverter.state().taps[side] = taps[side].interface().index();
        }
    }
    ~OffloadedWire() { detach(); }

    void attach() {
        const auto program = [&](std::string name, size_t side) {
            return diverter.object().program(name += std::to_string(side));
        };
        std::ranges::for_each(interfaces, TcProgram::remove_leftovers);
        for (size_t side = 0; side < 2; ++side) {
            const Interface& tap = taps[side].interface();
            programs.emplace_back(tap, TcHook::ingress, program("surplus_leave", side));
            programs.emplace_back(tap, TcHook::egress, diverter.object().program("surplus_guard"));
        }
        for (size_t side = 0; side < 2; ++side) {
            programs.emplace_back(interfaces[side], TcHook::ingress,
                                  program("surplus_enter", side));
        }
    }

    void detach() noexcept {
        while (!programs.empty()) {
            programs.pop_back();
        }
    }

    /// What the kernel has forwarded, of the frames that came in by a side.
    Port::Volume offloaded(u32 side) const {
        std::vector<DivertTraffic> for_each_processor(processors);
        bpf_map_lookup_elem(diverter.object().map("offloaded"), &side, for_each_processor.data());
        Port::Volume total;
        for (const DivertTraffic& each : for_each_processor) {
            total.packets += each.packets;
            total.bytes += each.bytes;
        }
        return total;
    }

    const int processors = libbpf_num_possible_cpus();  // which opens a file
    std::array<Interface, 2> interfaces;
    Diverter diverter{bpf_offload()};
    std::array<Tap, 2> taps{Tap{{}}, Tap{{}}};
    std::deque<TcProgram> programs;
};

class OffloadPort final : public Port {
public:
    OffloadPort(const PortSpec& spec, std::shared_ptr<OffloadedWire> wire, u32 side)
        : Port(spec.name, default_mtu),
          wire_(std::move(wire)),
          side_(side),
          interface_(wire_->interfaces[side]),
          tap_(wire_->taps[side]),
          reader_(tap_.fd()),
          link_(interface_, spec),
          bypass_to_(spec.bypass_to) {
        buffer_needs_.largest_mtu = link_.largest_mtu();
        traits_.diverter = &wire_->diverter;
        follow_link();
        link_.prepare_to_take();
        promiscuity_ = open_promiscuous_socket(interface_);
    }
    ~OffloadPort() override { stop(); }

    void start(Pool& /*pool*/, unsigned workers) override {
        while (writers_.size() < workers) {
            writers_.emplace_back(tap_.fd());
        }
        poller_.emplace([this] {
            missed_ = tap_.interface().tx_dropped();
            return std::chrono::milliseconds{250};
        });
        set_queues({1, static_cast<u16>(workers)});
        log("port {}: tc programs on {} divert the packets that concern surplus, and the rest "
            "stays in the kernel",
            name(), interface_.name());
        fails_open() ? void(gate_.emplace(interface_, interface_index(bypass_to_)))
                     : void(Gate::remove(interface_));
        if (side_ == 1) {
            wire_->diverter.set_lease(fails_open() ? Duration{} : Duration::max());
            wire_->attach();
            wire_->diverter.set_lease(fails_open() ? Diverter::lease : Duration::max());
        }
    }

    void refresh() override {
        tap_.keep_up();
        link_.refresh();
        follow_link();
    }

    void watch(TimePoint /*now*/, Rcu& workers) override {
        if (side_ == 0 && fails_open()) {
            wire_->diverter.renew_lease(workers);
        }
    }

    bool hand_over() override {
        if (fails_open()) {
            wire_->diverter.set_lease({});
        }
        if (gate_) {
            gate_->open();
        }
        return fails_open();
    }

    void stop() override {
        wire_->detach();
        gate_.reset();
    }

    size_t receive(u16 /*queue*/, Packets room, Context& context) noexcept override {
        return reader_.receive(room, context);
    }

    Sent send(u16 queue, Packets packets, Context& /*context*/) noexcept override {
        std::array<MutableBytes, BatchIo::capacity> all;
        packets = packets.first(std::min(packets.size(), all.size()));
        const std::span frames = std::span{all}.first(packets.size());
        std::ranges::transform(packets, frames.begin(), &Packet::frame);
        writers_[queue].write(frames);
        if (const auto refused = std::ranges::count_if(frames, &MutableBytes::empty)) [[unlikely]] {
            refused_.fetch_add(refused, std::memory_order_relaxed);
        }
        Pool::free(packets);
        return {packets.size()};
    }

    std::vector<int> descriptors(u16 /*queue*/) const override { return {tap_.fd()}; }
    std::string driver() const override { return "tc"; }
    bool link_up() const override { return link_.is_up(); }
    Losses losses() override { return {.rx_missed = missed_, .tx_errors = refused_}; }
    Statistics statistics() const override { return interface_.statistics(); }
    Offloaded offloaded() const override {
        return {wire_->offloaded(side_), wire_->offloaded(side_ ^ 1)};
    }

private:
    bool fails_open() const noexcept { return !bypass_to_.empty(); }

    void follow_link() {
        set_mac(interface_.mac());
        set_mtu(link_.mtu());
        wire_->diverter.state().mtus[side_] = mtu();
    }

    std::shared_ptr<OffloadedWire> wire_;
    u32 side_;
    const Interface& interface_;
    Tap& tap_;
    TapReader reader_;
    std::deque<BatchIo> writers_;  // for each worker
    Link link_;
    std::string bypass_to_;
    Fd promiscuity_;
    std::optional<Gate> gate_;
    Relaxed<u64> missed_;
    std::atomic<u64> refused_ = 0;
    std::optional<Poller> poller_;
};

}  // namespace

PortPair open_offloaded_wire(const PortSpec& first, const PortSpec& second) {
    const auto wire = std::make_shared<OffloadedWire>(first.device, second.device);
    return {std::make_unique<OffloadPort>(first, wire, 0),
            std::make_unique<OffloadPort>(second, wire, 1)};
}

}  // namespace surplus

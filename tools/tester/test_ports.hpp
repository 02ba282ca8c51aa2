#pragma once

#include <deque>
#include <thread>

#include "control/dataplane.hpp"
#include "os/signals.hpp"
#include "tools/tester/station.hpp"

namespace surplus {

/// The tester's ports, with a station at each end of the device. One thread polls them all.
class TestPorts : Pinned {
public:
    /// Starts DPDK and the ports, and resolves the gateways.
    TestPorts(const TesterPlan& plan, size_t longest_frame);

    /// Throws if a port has failed.
    void stop();

    /// `end` is 0 for the first port, and 1 for the last.
    Station& station(size_t end) noexcept { return stations_[end]; }
    /// Where that end sends its IP packets.
    Mac next_hop(size_t end) const noexcept {
        return stations_[end].next_hop().value_or(stations_[1 - end].mac);
    }
    Context& context() noexcept { return context_; }
    TimePoint now() const noexcept { return dataplane_.now(); }

    /// Every loop must call this. It notices signals, and lets the drivers do their periodic work.
    void look_around(TimePoint now) {
        context_.now = now;
        if (now >= next_watch_) [[unlikely]] {
            watch(now);
        }
    }

    /// Calls `take(port, packets)` for a burst from each queue that has one, and frees it. Returns
    /// whether any had.
    bool receive(auto take) noexcept {
        bool has_received = false;
        for (Port* port : receivers_) {
            for (u16 queue = 0; queue < port->queues().rx; ++queue) {
                std::array<Packet*, received_at_once> room;
                const Packets packets = Packets{room}.first(port->receive(queue, room, context_));
                if (!packets.empty()) {
                    take(*port, packets);
                    Pool::free(packets);
                    has_received = true;
                }
            }
        }
        return has_received;
    }

    /// Returns whether the frame is ARP or neighbour discovery.
    bool give_to_stations(const Port& port, Bytes frame) noexcept;

    /// Calls `take(port, frame)` for each frame that is not for a station, until `span` is over or
    /// `is_done()`. Nothing is timed meanwhile, so it sleeps while the ports are idle.
    void listen(Duration span, auto take, auto is_done) {
        const auto take_burst = [&](const Port& port, Packets packets) {
            for (Packet* packet : packets) {
                rte_pktmbuf_linearize(packet);
                if (!give_to_stations(port, packet->frame())) {
                    take(port, packet->frame());
                }
            }
        };
        for (const TimePoint end = now() + span;;) {
            look_around(now());
            const bool is_idle = !receive(take_burst);
            if (now() >= end || is_interrupted_ || is_done()) {
                return;
            }
            if (is_idle) {
                std::this_thread::sleep_for(std::chrono::microseconds{200});
            }
        }
    }
    /// Waits, while the stations still answer ARP and neighbour discovery.
    void pause(Duration span);

    bool is_interrupted() const noexcept { return is_interrupted_; }
    Duration learn_timeout() const noexcept {
        return plan_.learn_timeout.value_or(TesterPlan::default_learn_timeout);
    }
    size_t burst() const noexcept { return config_.burst; }
    /// Frames lost in the receive queues so far.
    u64 missed() const;
    /// 0 if it is unknown.
    double link_bits_per_second() const;
    bool can_receive() const noexcept { return !receivers_.empty(); }
    /// Whether the last port is one from which nothing can be expected.
    bool only_sends() const;
    /// Whether there are two ports, and neither is a file or a sink.
    bool has_two_live_ports() const;
    std::string summary() const;
    /// What the ports and their drivers have counted.
    const Counters& counters() const noexcept { return context_.counters; }

private:
    /// More than is sent at once, so that the receiving side can catch up.
    static constexpr size_t received_at_once = 128;

    bool is_sink(PortId port) const { return config_.ports[port].device.starts_with("net_null"); }
    void await_links();
    void resolve_gateways();
    void watch(TimePoint now);

    const TesterPlan& plan_;
    Signals signals_{SIGINT, SIGTERM};
    Config config_;
    Dataplane dataplane_;
    Rcu rcu_{1};
    Context context_;
    std::deque<Station> stations_;
    std::vector<Port*> receivers_;
    TimePoint next_watch_{};
    bool is_interrupted_ = false;
};

}  // namespace surplus

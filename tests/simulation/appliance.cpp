#include "tests/simulation/appliance.hpp"

#include <gtest/gtest.h>
#include <sys/prctl.h>

#include "control/config.hpp"
#include "pipeline/eal.hpp"

namespace surplus::simulation {
namespace {

using namespace std::chrono_literals;

class NullPort final : public Port {
public:
    using Port::Port;

    void start(Pool& /*pool*/, unsigned /*workers*/) override {}
    void stop() override {}
    size_t receive(u16 /*queue*/, Packets /*room*/, Context& /*context*/) noexcept override {
        return 0;
    }
    Sent send(u16 /*queue*/, Packets /*packets*/, Context& /*context*/) noexcept override {
        return {0};
    }
    std::string driver() const override { return "none"; }
};

Ports ports_of(u16 inside_mtu, u16 outside_mtu) {
    Ports ports;
    ports.push_back(std::make_unique<NullPort>("inside", inside_mtu));
    ports.push_back(std::make_unique<NullPort>("outside", outside_mtu));
    return ports;
}

ReceiverOptions receiver_options(u64 seed) {
    return {{.memory = 8 << 20, .hash_seed = seed}};
}

struct Stream {
    static inline std::array<Packet*, Burst::stream_size> packets;
    Need needs = Need::nothing;
    Burst burst{packets.data(), 0, needs};
};

}  // namespace

Pool& shared_pool() {
    constexpr Pool::Size size{.buffers = 8192, .frame_room = Pool::room_for(9000)};
    // Each short-lived table would otherwise have 2 MiB cleared for it.
    [[maybe_unused]] static const int small_pages = prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    static const Eal eal{{.memory = size.memory()}, {"--no-huge"}};
    static Pool pool{size};
    return pool;
}

Appliance::Appliance(const std::vector<EndpointRule>& rules, u16 inside_mtu, u16 outside_mtu,
                     u64 seed, Send send)
    : send_(std::move(send)),
      ports_(ports_of(inside_mtu, outside_mtu)),
      worker_{0, shared_pool(), current_policy_, Need::nothing, false},
      control_{1, shared_pool(), current_policy_, Need::nothing, false},
      paths_(options_, ports_, exchange_, control_, {seed * 0x9e3779b97f4a7c15, seed},
             [this](const std::string& line) { log.push_back(line); }),
      transit_(receiver_options(seed), worker_.counters.on_loss()),
      answerer_(worker_, ports_, Config{}.answers_per_second),
      endpoint_(worker_, ports_, paths_.table(0),
                {receiver_options(seed), options_.timers, Config{}.endpoint_wait,
                 Config{}.endpoint_buffers, options_.capacity}) {
    for (const EndpointRule& rule : rules) {
        policy_.add(rule);
    }
    sources_.push_back(nodes::handoff(worker_, exchange_));
    sources_.push_back(nodes::endpoint_release(worker_, endpoint_));
    sources_.push_back(nodes::endpoint_withdraw(worker_, endpoint_));
    verifiers_.push_back(nodes::classify(worker_, Need::nothing));
    verifiers_.push_back(nodes::ocs(worker_, {}));
    verifiers_.push_back(nodes::apc(worker_));
    rest_.push_back(nodes::endpoint_out(worker_, endpoint_));
    rest_.push_back(nodes::endpoint_in(worker_, endpoint_, answerer_, transit_));
    rest_.push_back(nodes::frag(worker_, transit_));
    rest_.push_back(nodes::verdict(worker_));
}

// What it holds is lost, as in a crash.
Appliance::~Appliance() {
    send_ = [](PortId, const Frame&) {};
    worker_.receiving = false;
    for (const auto& node : rest_) {
        node->expire(never, SIZE_MAX);
    }
    run(worker_.now);
    u64 gone = 0;
    for (size_t i = 0; i < counter_table.size(); ++i) {
        const Tally tally = counter_table[i].tally;
        gone += tally == Tally::out || tally == Tally::drop ? count(static_cast<Counter>(i)) : 0;
    }
    EXPECT_EQ(count(Counter::rx_packets) + count(Counter::created), gone);
}

bool Appliance::forward(Burst& burst) {
    if (burst.size() == 0) {
        return false;
    }
    for (const auto& node : rest_) {
        node->process(burst);
    }
    worker_.counters.add(Counter::tx_packets, burst.size());
    for (Packet* packet : burst.packets()) {
        send_(packet->egress, {packet->frame().begin(), packet->frame().end()});
        Pool::free(packet);
    }
    return true;
}

Time Appliance::receive(PortId port, const Frame& frame, Time now) {
    run(now);
    Stream stream;
    Packet& packet = *worker_.pool.allocate();
    put(packet.resize(frame.size()), frame);
    packet.ingress = port;
    packet.egress = port ^ 1;
    worker_.counters.add(Counter::rx_packets);
    stream.burst.append(1, [&](Packets room) {
        room.front() = &packet;
        return size_t{1};
    });
    for (const auto& node : verifiers_) {
        node->process(stream.burst);
    }
    forward(stream.burst);
    return run(now);
}

Time Appliance::run(Time now) {
    if (now != worker_.now) {
        for (const auto& node : rest_) {
            node->expire(now, SIZE_MAX);
        }
    }
    worker_.now = control_.now = now;
    for (;;) {
        const Time next = paths_.serve();
        Stream stream;
        for (const auto& node : sources_) {
            node->process(stream.burst);
        }
        if (!forward(stream.burst) && next > now) {
            const bool worker_has_timer =
                endpoint_.queue.anyone_waits() || paths_.table(0).is_withdrawing;
            return std::min(next, worker_has_timer ? now + 10ms : never);
        }
    }
}

}  // namespace surplus::simulation

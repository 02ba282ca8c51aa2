#include "tests/endpoint/appliance.hpp"

#include "control/endpoint/rule_hits.hpp"
#include "nodes/common/nodes.hpp"
#include "nodes/options/nodes.hpp"

namespace surplus::simulation {
namespace {

using namespace std::chrono_literals;

Ports ports_of(u16 inside_mtu, u16 outside_mtu) {
    Ports ports;
    ports.push_back(std::make_unique<TestPort>("inside", inside_mtu));
    ports.push_back(std::make_unique<TestPort>("outside", outside_mtu));
    return ports;
}

ReceiverOptions receiver_options(u64 seed) {
    return {{.memory = 8 << 20, .hash_seed = seed}};
}

EndpointRules rules_of(const std::vector<EndpointRule>& each) {
    EndpointRules rules;
    for (const EndpointRule& rule : each) {
        rules.add(rule);
    }
    rules.build_index();
    allocate_hits(rules, 1);
    return rules;
}

}  // namespace

Appliance::Appliance(const std::vector<EndpointRule>& rules, u16 inside_mtu, u16 outside_mtu,
                     u64 seed, Send send)
    : send_(std::move(send)),
      ports_(ports_of(inside_mtu, outside_mtu)),
      rules_(rules_of(rules)),
      worker_{0, shared_pool(), {.received = need::endpoint_classify}},
      control_{1, shared_pool()},
      paths_(options_, rules_, ports_, rings_, control_, {seed * 0x9e3779b97f4a7c15, seed},
             [this](const std::string& line) { log.push_back(line); }),
      shared_(worker_, ports_, policy_, receiver_options(seed), nodes::default_answer_rate),
      endpoint_(worker_, ports_, rules_, shared_, paths_.table(0),
                {receiver_options(seed), options_.timers, options_.hold_timeout, options_.max_held,
                 options_.capacity}) {
    sources_.push_back(nodes::handoff(worker_, rings_));
    sources_.push_back(nodes::endpoint_release(worker_, endpoint_));
    sources_.push_back(nodes::endpoint_withdraw(worker_, endpoint_));
    classify_ = nodes::classify(worker_);
    rest_.push_back(nodes::endpoint_classify(worker_, endpoint_));
    rest_.push_back(nodes::verify(worker_, {}));
    rest_.push_back(nodes::endpoint_out(worker_, endpoint_));
    rest_.push_back(nodes::endpoint_in(worker_, endpoint_));
    rest_.push_back(nodes::frag(worker_, shared_.transit));
    rest_.push_back(nodes::verdict(worker_, policy_));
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
    for (const Counter counter : Counter::all()) {
        gone += counter.kind() == CounterKind::out || counter.kind() == CounterKind::drop
                    ? count(counter)
                    : 0;
    }
    EXPECT_EQ(count(counter::rx_packets) + count(counter::created), gone);
}

bool Appliance::forward() {
    if (burst_->size() == 0) {
        return false;
    }
    for (const auto& node : rest_) {
        burst_.run(*node);
    }
    for (const size_t slot : burst_.slots()) {
        worker_.counters.add(counter::tx_packets);
        send_(burst_->egress[slot], test::copy(burst_->frame(slot)));
        Pool::free(burst_->packets[slot]);
    }
    burst_->clear();
    return true;
}

TimePoint Appliance::receive(PortId port, const Frame& frame, TimePoint now) {
    run(now);
    burst_.receive(worker_, port, frame);
    burst_.run(*classify_);
    forward();
    return run(now);
}

TimePoint Appliance::run(TimePoint now) {
    if (now != worker_.now) {
        for (const auto& node : rest_) {
            node->expire(now, SIZE_MAX);
        }
    }
    worker_.now = control_.now = now;
    for (;;) {
        const TimePoint next = paths_.serve();
        for (const auto& node : sources_) {
            burst_.run(*node);
        }
        if (!forward() && next > now) {
            const bool worker_has_timer =
                endpoint_.queue.has_packets() || paths_.table(0).is_withdrawing;
            return std::min(next, worker_has_timer ? now + 10ms : never);
        }
    }
}

}  // namespace surplus::simulation

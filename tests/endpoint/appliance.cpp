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

EndpointSettings settings_for(u64 seed) {
    EndpointSettings settings;
    settings.max_paths = settings.max_peers = 1024;
    settings.cipher_key = seed * 0x9e3779b97f4a7c15;
    settings.hash_seed = seed;
    return settings;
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
      rules_{Published{rules_of(rules)}},
      worker_{0, shared_pool(), {.received = need::endpoint_classify}},
      control_{1, shared_pool()},
      settings_(settings_for(seed)),
      endpoint_control_(
          settings_, rules_.current, ports_, rings_, control_,
          [this](const std::string& line) { log.push_back(line); },
          [](const Flow&, const peering::PeerView*) {}),
      shared_(worker_, ports_, policy_, receiver_options(seed), nodes::default_answer_rate),
      endpoint_(worker_, ports_, rules_, shared_, endpoint_control_.channel(0), settings_) {
    sources_.push_back(nodes::endpoint_withdraw(worker_, endpoint_));
    sources_.push_back(nodes::endpoint_release(worker_, endpoint_));
    sources_.push_back(nodes::handoff(worker_, rings_));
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
    drain();
    u64 gone = 0;
    for (const Counter counter : Counter::all()) {
        gone += counter.kind() == CounterKind::out || counter.kind() == CounterKind::drop
                    ? count(counter)
                    : 0;
    }
    EXPECT_EQ(count(counter::rx_packets) + count(counter::created), gone);
}

void Appliance::drain() {
    worker_.receiving = false;
    for (int round = 0; round < 2; ++round) {
        run(worker_.now);
        for (const auto& node : rest_) {
            node->expire(never, SIZE_MAX);
        }
    }
    run(worker_.now);
}

void Appliance::remove_rules() {
    rules_.former.replace(rules_.current.get().as_former(), rcu_);
    rules_.current.replace({}, rcu_);
    endpoint_control_.follow_rules();
    endpoint_control_.withdraw(false);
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
    const bool has_moved = std::exchange(worker_.now, now) != now;
    control_.now = now;
    for (const auto* nodes : {&sources_, &rest_}) {
        for (const auto& node : has_moved ? std::span{*nodes} : std::span<const NodePtr>{}) {
            node->expire(now, SIZE_MAX);
        }
    }
    if (!rules_.former.get().all.empty() && !endpoint_control_.is_withdrawing()) {
        rules_.former.replace({}, rcu_);
    }
    for (;;) {
        const TimePoint next = endpoint_control_.serve();
        worker_.wake_at = never;
        bool is_busy = false;
        for (const auto& node : sources_) {
            burst_.run(*node);
            is_busy |= forward();
        }
        if (!is_busy && std::min(next, worker_.wake_at) > now) {
            return std::min(next, worker_.wake_at);
        }
    }
}

}  // namespace surplus::simulation

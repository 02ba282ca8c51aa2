#include "tools/tester/test_ports.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "os/log.hpp"
#include "protocol/ip/builder.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

Config tester_config(const TesterPlan& plan, size_t longest_frame) {
    Config config;
    const Keys keys = config.keys();
    const auto apply = [&](std::string_view key, std::string_view value) {
        explain(fmt::format("--{}", key),
                [&] { std::ranges::find(keys.all(), key, &Key::name)->apply(value); });
    };
    for (const Setting& setting : plan.settings) {
        apply(setting.key, setting.value);
    }
    if (std::exchange(config.workers, 1) != 1) {
        log("a test of another device runs on one core, whatever --workers says");
    }
    for (const std::string& text : plan.ports) {
        apply("port", fmt::format("{}={}", config.ports.empty() ? "send" : "receive", text));
        const size_t mtu = longest_frame - link_header_size(plan.ends[0].vlan);
        if (PortSpec& port = config.ports.back();
            mtu > Port::default_mtu && port.kind != PortSpec::Kind::interface) {
            port.mtu = static_cast<u16>(mtu);
        }
    }
    config.eal_arguments = plan.eal_arguments;
    return config;
}

}  // namespace

TestPorts::TestPorts(const TesterPlan& plan, size_t longest_frame)
    : plan_(plan),
      config_(tester_config(plan, longest_frame)),
      dataplane_(config_, open_ports(config_.ports)),
      context_{.worker = 0, .pool = dataplane_.pool()} {
    dataplane_.start_ports();
    const Ports& ports = dataplane_.ports();
    if (const size_t most = ports.front()->mtu() + link_header_size(plan.ends[0].vlan);
        longest_frame > most + (plan.replay ? 2 * sizeof(VlanTag) : 0)) {
        throw UsageError{
            fmt::format("a frame of {} bytes exceeds the MTU of the first port, which is {}",
                        longest_frame, ports.front()->mtu())};
    }
    for (const PortId id : ports.ids()) {
        // net_null makes frames up, from the buffers that we have sent.
        if (!is_sink(id)) {
            receivers_.push_back(ports[id].get());
        }
    }
    for (size_t end = 0; end < plan.ends.size(); ++end) {
        Port& port = end == 0 ? *ports.front() : *ports.back();
        const bool has_own_mac = port.traits().shares_link && (end == 0 || ports.size() == 2);
        stations_.emplace_back(
            plan.ends[end], port,
            has_own_mac ? port.mac() : Mac{2, 0, 0, 0, 0, static_cast<u8>(end + 1)}, context_);
        if (plan.ends[end].address) {
            stations_.back().add_address(*plan.ends[end].address);
        }
    }
    await_links();
    resolve_gateways();
}

void TestPorts::resolve_gateways() {
    const TimePoint start = now();
    for (size_t end = 0; end < stations_.size(); ++end) {
        bool has_said = false;
        for (Duration interval = 20ms; !station(end).resolve() && !is_interrupted_;
             interval = 250ms) {
            const std::string gateway = to_string(*plan_.ends[end].gateway);
            if (now() > start + learn_timeout()) {
                throw std::runtime_error{
                    fmt::format("the gateway {} does not answer on the {} port", gateway,
                                end == 0 ? "first" : "last")};
            }
            if (now() > start + 2s && !std::exchange(has_said, true)) {
                log("waiting for the gateway {}, until --learn-timeout", gateway);
            }
            pause(interval);
        }
    }
}

void TestPorts::await_links() {
    const TimePoint end = dataplane_.now() + 15s;
    for (const auto& port : dataplane_.ports()) {
        while (!port->poll_link() && !is_interrupted_) {
            if (dataplane_.now() > end) {
                throw std::runtime_error{fmt::format("port {}: the link is down", port->name())};
            }
            pause(10ms);
        }
    }
}

void TestPorts::pause(Duration span) {
    listen(span, [](const Port&, Bytes) {}, [] { return false; });
}

void TestPorts::watch(TimePoint now) {
    next_watch_ = now + 100ms;
    is_interrupted_ |= signals_.take() != 0;
    for (const auto& port : dataplane_.ports()) {
        port->watch(now, rcu_);
    }
}

bool TestPorts::give_to_stations(const Port& port, Bytes frame) noexcept {
    bool is_for_a_station = false;
    for (Station& each : stations_) {
        is_for_a_station |= &each.port == &port && each.receive(frame);
    }
    return is_for_a_station;
}

u64 TestPorts::missed() const {
    u64 total = 0;
    for (const auto& port : dataplane_.ports()) {
        total += port->losses().rx_missed;
    }
    return total;
}

void TestPorts::stop() {
    std::ranges::for_each(dataplane_.ports(), &Port::stop);
}

double TestPorts::link_bits_per_second() const {
    return plan_.link_bits_per_second.value_or(dataplane_.ports().front()->link_megabits() * 1e6);
}

bool TestPorts::only_sends() const {
    return config_.ports.size() == 1 || is_sink(PortId{1}) ||
           config_.ports.back().kind == PortSpec::Kind::capture;
}

bool TestPorts::has_two_live_ports() const {
    return !only_sends() && !is_sink(PortId{0}) &&
           config_.ports.front().kind != PortSpec::Kind::capture;
}

std::string TestPorts::summary() const {
    std::vector<std::string> ports;
    for (const PortId id : dataplane_.ports().ids()) {
        ports.push_back(
            fmt::format("{} ({})", plan_.ports[index_of(id)], dataplane_.ports()[id]->driver()));
    }
    return fmt::format("{}, {}", fmt::join(ports, plan_.is_bidirectional ? " and " : " to "),
                       dataplane_.has_hugepages() ? "hugepages" : "no hugepages");
}

}  // namespace surplus

#include "tools/bench/bench.hpp"

#include <fmt/format.h>

#include "control/controller.hpp"
#include "control/reports.hpp"
#include "os/text.hpp"
#include "tools/bench/load_port.hpp"
#include "tools/table.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

Config configure(const BenchPlan& plan) {
    std::vector<Setting> settings = plan.settings;
    const auto add = [&](std::string_view key, std::string_view value) {
        settings.push_back({std::string{key}, std::string{value}});
    };
    add("idle", "poll");
    add("port", "in=dpdk:load_in");
    add("port", "out=dpdk:load_out");
    for (const std::string_view line : split(plan.workload->settings, '\n')) {
        const auto [key, value] = split_pair(line, '=', "key=value");
        add(key, value);
    }
    Config config = load_config(std::nullopt, settings);
    config.serves_control = false;
    config.eal_arguments = plan.eal_arguments;
    return config;
}

Ports make_load_ports(const BenchPlan& plan) {
    FrameList frames = plan.workload->frames(plan.sizes, plan.flows, {});
    size_t mtu = Port::default_mtu;
    double mean_size = 0;
    for (auto& frame : frames) {
        put(frame, plan.destination.value_or(view<Mac>(frame)));
        mtu = std::max(mtu, frame.size() - sizeof(EthernetHeader));
        mean_size += static_cast<double>(frame.size()) / static_cast<double>(frames.size());
    }
    const double rate =
        plan.rate ? std::max(plan.rate->frames_per_second({mean_size, mean_size}, 0), 1.0) : 0;
    Ports ports;
    ports.push_back(
        std::make_unique<LoadPort>("in", mtu, std::move(frames), static_cast<u64>(rate)));
    ports.push_back(std::make_unique<LoadPort>("out", std::max(mtu, plan.sizes.front())));
    return ports;
}

struct Sample {
    TimePoint time;
    double frames;
    double bytes;
    double arrived;
};

Sample take_sample(const Dataplane& dataplane) {
    const TimePoint time = dataplane.now();
    const Json ports = report_ports(dataplane);
    return {time, ports[0]["rx_packets"], ports[0]["rx_bytes"], ports[1]["tx_packets"]};
}

Json rates_between(const Sample& from, const Sample& to) {
    return report_rates(to.time - from.time, to.frames - from.frames, to.bytes - from.bytes,
                        to.arrived - from.arrived);
}

Json busy_nodes(const Dataplane& dataplane) {
    Json busy = Json::array();
    for (Json node : report_nodes(dataplane)) {
        if (node["packets"] != 0) {
            node.erase("next");
            busy.push_back(node);
        }
    }
    return busy;
}

void print_rates(const Json& rates, const Json& nodes) {
    fmt::print("{:8.3f} Mpps {:7.2f} Gbit/s, {:.3f} Mpps out; ", rates["mpps"].get<double>(),
               rates["gbps"].get<double>(), rates["out_mpps"].get<double>());
    const double filled = rates["fills_gbe"];
    fmt::print("{}", filled != 0 ? fmt::format("fills {:g} GbE", filled) : "under 100 Mbit/s");
    for (const char* separator = "; cycles:"; const Json& node : nodes) {
        fmt::print("{} {} {:.0f}", std::exchange(separator, ","), node["name"].get<std::string>(),
                   node["cycles_per_packet"].get<double>());
    }
    fmt::print("\n");
    std::fflush(stdout);
}

}  // namespace

void run_benchmark(const BenchPlan& plan) {
    Controller controller{configure(plan), make_load_ports(plan)};
    Dataplane& dataplane = controller.dataplane();
    if (!plan.json) {
        fmt::print("{}, {} flows: {}\n", plan.workload->name, plan.flows, controller.summary());
    }
    constexpr Duration warm_up = 200ms;
    bool running = controller.run_until(dataplane.now() + warm_up);
    const Sample first = take_sample(dataplane);
    Sample latest = first;
    for (const TimePoint end = first.time + plan.duration.value_or(LoadPlan::default_duration);
         running && latest.time < end;) {
        running = controller.run_until(std::min(end, latest.time + 1s));
        const Sample before = std::exchange(latest, take_sample(dataplane));
        if (!plan.json) {
            print_rates(rates_between(before, latest), busy_nodes(dataplane));
        }
    }
    if (const std::exception_ptr failure = dataplane.stop()) {
        std::rethrow_exception(failure);
    }

    LatencyHistogram latencies;
    static_cast<const LoadPort&>(*dataplane.ports().back()).add_latencies(latencies);
    Json result = report_setup(plan.workload->name, plan.flows, dataplane.workers().size());
    result.update(rates_between(first, latest));
    result["latency_us"] = report_latency(latencies);
    result["nodes"] = busy_nodes(dataplane);
    result["counters"] = report_counters(dataplane);
    if (plan.json) {
        fmt::print("{}\n", to_line(result));
        return;
    }
    fmt::print("\nIn all:\n");
    print_rates(result, Json::array());
    fmt::print("\n{}\nLatency in microseconds:\n{}\n{}", format_table(result["nodes"]),
               format_table(Json::array({result["latency_us"]})),
               format_counters(result["counters"]));
}

}  // namespace surplus

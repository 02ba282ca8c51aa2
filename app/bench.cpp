#include <cmath>

#include <fmt/format.h>

#include "app/bench/workload.hpp"
#include "app/commands.hpp"
#include "app/table.hpp"
#include "control/controller.hpp"
#include "control/reports.hpp"
#include "os/text.hpp"

namespace surplus::commands {
namespace {

using namespace std::chrono_literals;

constexpr int framing = 24;  // FCS, preamble and gap
/// Gbit/s
constexpr std::array ethernet_speeds{0.1, 1., 2.5, 5., 10., 25., 40., 50., 100., 200., 400., 800.};

struct Plan {
    const Workload* workload = &workloads().front();
    std::vector<size_t> sizes{};
    u32 flows = 1024;
    u64 per_second = 0;
    Duration duration = 3s;
    std::optional<Mac> destination{};
    std::vector<std::string> real_ports{};
    std::vector<Setting> settings{};
    bool json = false;
};

Plan read_plan(Arguments arguments) {
    Plan plan;
    CommandLine line{
        "bench [WORKLOAD] [options] [-- EAL arguments]",
        "Measures the real graph, fed from memory. WORKLOAD is plain (the default), ocs, apc,\n"
        "minpmtu, frag, endpoint, endpoint-in, router or mix. With --port it tests another box\n"
        "instead: it sends the workload's traffic on the first port, and counts on the last.",
        "  surplus bench apc --size 1514\n"
        "  surplus bench mix --size imix --workers 2 --json\n"
        "  surplus bench --port iface:eth0 --port iface:eth1 --rate 100K\n"};
    const auto choose_workload = [&](std::string_view name) {
        plan.workload = &choose_entry("workload", name, workloads());
    };
    line.option("workload", "NAME", "the same as WORKLOAD", choose_workload);
    line.option(
        "size", "BYTES|imix", "of a frame, without FCS (default: the workload's)", [&](auto text) {
            plan.sizes =
                lower_case(text) == "imix"
                    ? std::vector<size_t>{60, 590, 60, 60, 590, 60, 1514, 60, 590, 60, 60, 590}
                    : std::vector<size_t>{parse_number<size_t>(text, 42, 9014)};
        });
    line.option("flows", "N", "socket pairs (default 1024)",
                [&](auto text) { plan.flows = parse_number<u32>(text, 1, 1'000'000); });
    line.option("rate", "RATE", "frames a second, such as 2.5M (default: all there can be)",
                [&](auto text) { plan.per_second = parse_rate(text, 1, 1'000'000'000); });
    line.option("duration", "TIME", "(default 3s)",
                [&](auto text) { plan.duration = parse_duration(text, 10ms, 24h); });
    for (const std::string key : {"workers", "burst"}) {
        line.option(key, "N", "as for run",
                    [&plan, key](auto text) { plan.settings.push_back({key, std::string{text}}); });
    }
    line.repeated("port", "SPEC", "a real port; one or two", [&](std::string_view text) {
        const size_t name_end = text.find('=') < text.find(':') ? text.find('=') + 1 : 0;
        plan.real_ports.emplace_back(text.substr(name_end));
    });
    line.option("mac", "MAC", "the frames' destination, for a router under test", [&](auto text) {
        plan.destination = parse_mac(text);
        if (!plan.destination) {
            throw UsageError{fmt::format("'{}' is not a MAC address", text)};
        }
    });
    line.flag("json", plan.json, "print only the result, as JSON");
    std::ranges::for_each(line.parse(arguments, 0, 1), choose_workload);
    if (plan.real_ports.size() > 2) {
        throw UsageError{"--port: there can be two"};
    }
    if (plan.sizes.empty()) {
        plan.sizes = {plan.workload->default_size};
    }
    return plan;
}

/// The load ports are `in`, and the last. Real ones stand between them, each joined to one.
Config configure(const Plan& plan) {
    std::vector<Setting> settings = plan.settings;
    const auto add = [&](std::string_view key, std::string_view value) {
        settings.push_back({std::string{key}, std::string{value}});
    };
    add("idle", "poll");
    add("port", "in=dpdk:load_in");
    for (size_t i = 0; i < plan.real_ports.size(); ++i) {
        add("port", fmt::format("{}={}", i == 0 ? "send" : "receive", plan.real_ports[i]));
    }
    if (plan.real_ports.size() != 1) {
        add("port", "out=dpdk:load_out");
    }
    if (!plan.real_ports.empty()) {
        add("min-pmtu", "off");
    }
    for (const std::string_view line :
         split(plan.real_ports.empty() ? plan.workload->settings : "", '\n')) {
        const auto [key, value] = split_pair(line, '=', "key=value");
        add(key, value);
    }
    Config config = load_config(std::nullopt, settings);
    config.serves_control = false;
    return config;
}

struct Sample {
    TimePoint time;
    double frames;
    double bytes;
    double arrived;
};

/// What was sent is what the load offered or, with real ports, what the first of them took.
Sample take_sample(const Plan& plan, const Dataplane& dataplane) {
    const TimePoint time = dataplane.now();
    const Json ports = report_ports(dataplane);
    const bool real = !plan.real_ports.empty();
    return {time, real ? ports[1]["tx_packets"] : ports[0]["rx_packets"],
            real ? ports[1]["tx_bytes"] : ports[0]["rx_bytes"],
            (plan.real_ports.size() == 1 ? ports.front() : ports.back())["tx_packets"]};
}

double rounded(double value) {
    return std::round(value * 1000) / 1000;
}

Json rates_between(const Sample& from, const Sample& to) {
    const double seconds = std::chrono::duration<double>{to.time - from.time}.count();
    const double frames = to.frames - from.frames;
    const double bytes = to.bytes - from.bytes;
    const double line = (bytes + frames * framing) * 8 / seconds / 1e9;
    double filled = 0;
    for (const double speed : ethernet_speeds) {
        filled = speed <= line ? speed : filled;
    }
    return {{"seconds", rounded(seconds)},
            {"mpps", rounded(frames / seconds / 1e6)},
            {"gbps", rounded(bytes * 8 / seconds / 1e9)},
            {"line_gbps", rounded(line)},
            {"fills_gbe", filled},
            {"out_mpps", rounded((to.arrived - from.arrived) / seconds / 1e6)}};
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
        if (node["fast_lane"] == node["packets"]) {
            continue;  // its cycles are among those of rx
        }
        fmt::print("{} {} {:.0f}", std::exchange(separator, ","), node["name"].get<std::string>(),
                   node["cycles_per_packet"].get<double>());
    }
    fmt::print("\n");
    std::fflush(stdout);
}

Json report_latency(const Dataplane& dataplane) {
    LatencyHistogram all;
    for (const auto& port : dataplane.ports()) {
        if (const auto* load = dynamic_cast<const LoadPort*>(port.get())) {
            load->add_latencies(all);
        }
    }
    Json report{{"samples", all.samples()}};
    for (const auto& [name, share] :
         {std::pair{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"max", 1.0}}) {
        report[name] = all.samples() != 0
                           ? Json(static_cast<double>(all.percentile(share).count()) / 1000)
                           : Json();
    }
    return report;
}

}  // namespace

void bench(Arguments arguments) {
    const std::vector<std::string> eal_arguments = take_eal_arguments(arguments);
    const Plan plan = read_plan(arguments);
    Config config = configure(plan);
    config.eal_arguments = eal_arguments;

    LoadPort::Frames frames = plan.workload->frames(plan.sizes, plan.flows);
    size_t mtu = Port::default_mtu;
    for (auto& frame : frames) {
        put(frame, plan.destination.value_or(view<Mac>(frame)));
        mtu = std::max(mtu, frame.size() - sizeof(EthernetHeader));
    }
    Ports ports;
    ports.push_back(std::make_unique<LoadPort>("in", mtu, std::move(frames), plan.per_second));
    for (const PortSpec& spec : std::span{config.ports}.subspan(1)) {
        ports.push_back(spec.name == "out"
                            ? std::make_unique<LoadPort>("out", std::max(mtu, plan.sizes.front()))
                            : spec.open());
    }

    Controller controller{std::move(config), std::move(ports)};
    Dataplane& dataplane = controller.dataplane();
    if (!plan.json) {
        fmt::print("{}, {} flows: {}\n", plan.workload->name, plan.flows, controller.summary());
    }
    constexpr Duration warm_up = 200ms;
    bool running = controller.run_until(dataplane.now() + warm_up);
    const Sample first = take_sample(plan, dataplane);
    Sample latest = first;
    for (const TimePoint end = first.time + plan.duration; running && latest.time < end;) {
        running = controller.run_until(std::min(end, latest.time + 1s));
        const Sample before = std::exchange(latest, take_sample(plan, dataplane));
        if (!plan.json) {
            print_rates(rates_between(before, latest), busy_nodes(dataplane));
        }
    }
    if (const std::exception_ptr failure = dataplane.stop()) {
        std::rethrow_exception(failure);
    }

    Json result{{"workload", plan.workload->name},
                {"flows", plan.flows},
                {"workers", dataplane.workers().size()},
                {"kernels", kernels().name},
                {"ethernet", {{"framing", framing}, {"speeds_gbe", ethernet_speeds}}}};
    result.update(rates_between(first, latest));
    result["latency_us"] = report_latency(dataplane);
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

}  // namespace surplus::commands

#include "control/reports.hpp"

#include <cmath>

#include <surplus/findings.hpp>

namespace surplus {
namespace {

template <class Figure>
u64 over_workers(const Dataplane& dataplane, Figure figure) {
    u64 total = 0;
    for (const Worker& worker : dataplane.workers()) {
        total += figure(worker);
    }
    return total;
}

Json report_xstats(const Dataplane& dataplane) {
    Json rows = Json::array();
    for (const auto& port : dataplane.ports()) {
        for (const auto& [name, value] : port->statistics()) {
            rows.push_back({{"port", port->name()}, {"name", name}, {"value", value}});
        }
    }
    return rows;
}

struct CoreSubject {
    Json (*report)(const Dataplane&);
    Subject subject;
};

std::vector<CoreSubject> core_subjects() {
    std::vector<std::string_view> counts;
    for (const Counter counter : Counter::all()) {
        if (counter.kind() != CounterKind::level) {
            counts.push_back(counter.name());
        }
    }
    return {{report_counters, {"counters", {}, counts}},
            {report_ports,
             {"ports",
              {},
              {"rx_packets", "rx_bytes", "tx_packets", "tx_bytes", "rx_missed", "rx_errors",
               "tx_errors"},
              {"name"}}},
            {report_xstats, {"xstats", {}, {"value"}, {"port", "name"}}},
            {report_nodes, {"nodes", {}, {"calls", "packets"}, {"name"}}}};
}

}  // namespace

void add_commands(CommandTable& commands, Dataplane& dataplane) {
    for (CoreSubject& core : core_subjects()) {
        core.subject.report = [&dataplane, report = core.report](std::string_view) {
            return report(dataplane);
        };
        commands.add_subject(std::move(core.subject));
    }
    commands.add_verb({"trace", 0, SIZE_MAX, [&dataplane](CommandTable::Words words) {
                           return dataplane.tracing().execute(words);
                       }});
    for (const auto& feature : dataplane.runtime().features()) {
        feature->add_commands(commands);
    }
}

std::vector<std::string_view> subject_names() {
    CommandTable commands;
    for (CoreSubject& core : core_subjects()) {
        commands.add_subject(std::move(core.subject));
    }
    for (const auto& feature : make_features()) {
        feature->add_commands(commands);
    }
    std::vector<std::string_view> names;
    std::ranges::transform(commands.subjects(), std::back_inserter(names), &Subject::name);
    return names;
}

Json report_counters(const Counters& counters) {
    Json report;
    for (const Counter counter : Counter::all()) {
        report[counter.name()] = counters[counter];
    }
    return report;
}

void add_totals(Counters& total, const Dataplane& dataplane) {
    dataplane.add_counters(total);
    for (const auto& port : dataplane.ports()) {
        const Port::Losses losses = port->losses();
        const u64 offloaded = port->offloaded().received.packets;
        for (const Counter counter :
             {counter::offloaded, counter::rx_packets, counter::tx_packets}) {
            total.add(counter, offloaded);
        }
        total.add(counter::rx_missed, losses.rx_missed);
        total.add(counter::rx_errors, losses.rx_errors);
        total.add(counter::rx_no_buffer, losses.rx_no_buffer);
        total.add(counter::tx_errors, losses.tx_errors);
    }
    total.add(counter::buffers_in_use, dataplane.pool().in_use());
}

Json report_counters(const Dataplane& dataplane) {
    Counters total;
    add_totals(total, dataplane);
    return report_counters(total);
}

Json describe_counters() {
    constexpr std::array kinds{"in", "out", "drop", "event", "level"};
    constexpr std::array effects{"finding", "finding: report", "finding: discard", "finding: drop"};
    Json rows = Json::array();
    for (const Counter counter : Counter::all()) {
        const size_t index = rows.size();
        rows.push_back({{"name", counter.name()},
                        {"kind", index < finding_table.size()
                                     ? effects[static_cast<size_t>(finding_table[index].effect)]
                                     : kinds[static_cast<size_t>(counter.kind())]},
                        {"meaning", counter.description()}});
    }
    return rows;
}

Json report_ports(const Dataplane& dataplane) {
    Json report = Json::array();
    for (const PortId id : dataplane.ports().ids()) {
        Port& port = *dataplane.ports()[id];
        const auto total = [&](auto direction, auto figure) {
            return over_workers(dataplane, [&](const Worker& worker) -> u64 {
                return (worker.context().*direction)[id].*figure;
            });
        };
        const Port::Losses losses = port.losses();
        const auto [received, sent] = port.offloaded();
        report.push_back(
            {{"name", port.name()},
             {"driver", port.driver()},
             {"link", port.link_up() ? "up" : "down"},
             {"mtu", port.mtu()},
             {"mac", to_string(port.mac())},
             {"rx_packets", total(&Context::received, &Traffic::packets) + received.packets},
             {"rx_bytes", total(&Context::received, &Traffic::bytes) + received.bytes},
             {"tx_packets", total(&Context::sent, &Traffic::packets) + sent.packets},
             {"tx_bytes", total(&Context::sent, &Traffic::bytes) + sent.bytes},
             {"rx_missed", losses.rx_missed},
             {"rx_errors", losses.rx_errors},
             {"tx_errors", losses.tx_errors}});
    }
    return report;
}

Json report_nodes(const Dataplane& dataplane) {
    Json report = Json::array();
    const auto& steps = dataplane.workers().front().graph().steps();
    for (size_t index = 0; index < steps.size(); ++index) {
        const auto total = [&](auto figure) {
            return over_workers(dataplane, [&](const Worker& worker) -> u64 {
                return worker.graph().steps()[index].*figure;
            });
        };
        const auto ratio = [](u64 dividend, u64 divisor) {
            return divisor == 0 ? 0
                                : std::round(10 * static_cast<double>(dividend) /
                                             static_cast<double>(divisor)) /
                                      10;
        };
        Json next = Json::array();
        for (const Graph::Step* step : steps[index].next) {
            next.push_back(step->node->spec().name);
        }
        const u64 calls = total(&Graph::Step::calls);
        const u64 packets = total(&Graph::Step::packets);
        report.push_back({{"name", steps[index].node->spec().name},
                          {"calls", calls},
                          {"packets", packets},
                          {"packets_per_call", ratio(packets, calls)},
                          {"cycles_per_packet", ratio(total(&Graph::Step::timed_cycles),
                                                      total(&Graph::Step::timed_packets))},
                          {"next", next}});
    }
    return report;
}

}  // namespace surplus

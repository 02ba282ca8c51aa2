#include "control/reports.hpp"

#include <cmath>

#include "control/endpoint/endpoint_reports.hpp"
#include "os/text.hpp"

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

constexpr size_t rows_per_page = 256;

Json report_paths(Dataplane& dataplane, std::string_view cursor) {
    Json page{{"rows", Json::array()}};
    const auto& paths = dataplane.paths();
    const Index first = cursor.empty() ? 0 : parse_number<Index>(cursor);
    for (Index id = first; paths && id < paths->end(); ++id) {
        if (page["rows"].size() == rows_per_page || id - first == 256 * rows_per_page) {
            page["next"] = std::to_string(id);
            break;
        }
        if (paths->is_open(id)) {
            page["rows"].push_back(describe_path(paths->key(id), (*paths)[id], dataplane.now()));
        }
    }
    return page;
}

Json report_xstats(Dataplane& dataplane, std::string_view /*cursor*/) {
    Json rows = Json::array();
    for (const auto& port : dataplane.ports()) {
        for (const auto& [name, value] : port->statistics()) {
            rows.push_back({{"port", port->name()}, {"name", name}, {"value", value}});
        }
    }
    return rows;
}

}  // namespace

std::span<const Subject> subjects() {
    static constexpr std::array all = std::to_array<Subject>({
        {"counters", [](Dataplane& of, std::string_view) { return report_counters(of); }},
        {"ports", [](Dataplane& of, std::string_view) { return report_ports(of); }},
        {"nodes", [](Dataplane& of, std::string_view) { return report_nodes(of); }},
        {"xstats", report_xstats},
        {"paths", report_paths},
        {"rules",
         [](Dataplane& of, std::string_view) { return describe_rules(of.policy(), of.ports()); }},
        {"routes",
         [](Dataplane& of, std::string_view cursor) {
             return of.router().report_routes(cursor, rows_per_page);
         }},
        {"neighbors",
         [](Dataplane& of, std::string_view cursor) {
             return of.router().report_neighbors(cursor, rows_per_page);
         }},
    });
    return all;
}

Json report_counters(const Counters& counters) {
    Json report;
    for (size_t i = 0; i < counter_table.size(); ++i) {
        report[counter_table[i].name] = counters[static_cast<Counter>(i)];
    }
    return report;
}

Json report_counters(const Dataplane& dataplane) {
    Counters total;
    dataplane.add_counters(total);
    for (const auto& port : dataplane.ports()) {
        const Port::Losses losses = port->losses();
        total.add(Counter::rx_missed, losses.rx_missed);
        total.add(Counter::rx_errors, losses.rx_errors);
        total.add(Counter::rx_no_buffer, losses.rx_no_buffer);
        total.add(Counter::tx_errors, losses.tx_errors);
    }
    total.add(Counter::buffers_in_use, dataplane.pool().in_use());
    return report_counters(total);
}

Json describe_counters() {
    constexpr std::array tallies{"in", "out", "drop", "event", "level"};
    constexpr std::array effects{"finding", "finding: report", "finding: discard", "finding: drop"};
    Json rows = Json::array();
    for (const CounterInfo& counter : counter_table) {
        const size_t index = rows.size();
        rows.push_back({{"name", counter.name},
                        {"kind", index < finding_table.size()
                                     ? effects[static_cast<size_t>(finding_table[index].effect)]
                                     : tallies[static_cast<size_t>(counter.tally)]},
                        {"meaning", counter.description}});
    }
    return rows;
}

Json report_ports(const Dataplane& dataplane) {
    Json report = Json::array();
    for (size_t id = 0; id < dataplane.ports().size(); ++id) {
        Port& port = *dataplane.ports()[id];
        const auto total = [&](auto direction, auto figure) {
            return over_workers(dataplane, [&](const Worker& worker) -> u64 {
                return (worker.context().*direction)[id].*figure;
            });
        };
        const Port::Losses losses = port.losses();
        report.push_back({{"name", port.name()},
                          {"driver", port.driver()},
                          {"link", port.link_up() ? "up" : "down"},
                          {"mtu", port.mtu()},
                          {"mac", to_string(port.mac())},
                          {"rx_packets", total(&Context::received, &Traffic::packets)},
                          {"rx_bytes", total(&Context::received, &Traffic::bytes)},
                          {"tx_packets", total(&Context::sent, &Traffic::packets)},
                          {"tx_bytes", total(&Context::sent, &Traffic::bytes)},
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
            next.push_back(step->node->name());
        }
        const u64 calls = total(&Graph::Step::calls);
        const u64 packets = total(&Graph::Step::packets);
        report.push_back({{"name", steps[index].node->name()},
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

#include "control/web/metrics.hpp"

#include "control/reports.hpp"
#include "control/web/metrics_page.hpp"

namespace surplus {
namespace {

/// A figure that each row of a report has.
struct Column {
    std::string_view field;
    bool is_gauge;
    std::string_view description;
};

constexpr std::array port_columns = std::to_array<Column>({
    {"up", true, "Whether the port's link is up"},
    {"mtu", true, "The port's IP MTU"},
    {"rx_packets", false, "Frames that the port received"},
    {"rx_bytes", false, "Bytes that the port received"},
    {"tx_packets", false, "Frames that the port sent"},
    {"tx_bytes", false, "Bytes that the port sent"},
    {"rx_missed", false, "Frames that were not fetched from the port in time"},
    {"rx_errors", false, "Frames that the port received damaged or too long"},
    {"tx_errors", false, "Frames that the port accepted, and then lost"},
});

constexpr std::array node_columns = std::to_array<Column>({
    {"calls", false, "Bursts in which the node worked on a packet"},
    {"packets", false, "Packets that the node worked on"},
});

void add_rows(MetricsPage& page, const std::string& label, const Json& rows,
              std::span<const Column> columns) {
    for (const Column& column : columns) {
        const std::string name = label + '_' + std::string{column.field};
        column.is_gauge ? page.gauge(name, column.description)
                        : page.counter(name, column.description);
        for (const Json& row : rows) {
            // The way through JSON replaces whatever is not UTF-8.
            const std::string text = Json::parse(to_line(row["name"]));
            page.add(row[column.field].get<u64>(), MetricsPage::label(label, text));
        }
    }
}

}  // namespace

std::string render_metrics(const Dataplane& dataplane, const HealthMonitor& health) {
    const Diagnosis diagnosis = health.diagnose({.shows_addresses = false});
    MetricsPage page;
    page.gauge("build_info", "Always 1. The label has the version");
    page.add(1, MetricsPage::label("version", SURPLUS_VERSION));
    page.gauge("healthy", "Whether `surplus status` finds no problem");
    page.add(diagnosis.problems.empty() ? 1 : 0);
    page.gauge("problems",
               "The ports, rules, peers or counters that have a problem in `surplus status`");
    for (const Problem& problem : diagnosis.problems) {
        page.add(problem.count, MetricsPage::label("kind", problem.kind) + ',' +
                                    MetricsPage::label("cause", problem.cause));
    }
    for (const Counter counter : Counter::all()) {
        counter.kind() == CounterKind::level ? page.gauge(counter.name(), counter.description())
                                             : page.counter(counter.name(), counter.description());
        page.add((*diagnosis.totals)[counter]);
    }
    Json ports = report_ports(dataplane);
    for (Json& port : ports) {
        port["up"] = port["link"] == "up" ? 1 : 0;
    }
    add_rows(page, "port", ports, port_columns);
    add_rows(page, "node", report_nodes(dataplane), node_columns);
    for (const auto& feature : dataplane.runtime().features()) {
        feature->add_metrics(page);
    }
    return page.take();
}

}  // namespace surplus

#include "control/metrics.hpp"

#include <fmt/format.h>

#include "control/reports.hpp"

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

std::string label_value(const Json& text) {
    std::string escaped;
    // The way through JSON replaces whatever is not UTF-8.
    for (const char c : Json::parse(to_line(text)).get<std::string>()) {
        escaped += c == '\n'               ? "\\n"
                   : c == '"' || c == '\\' ? std::string{'\\', c}
                                           : std::string{c};
    }
    return escaped;
}

/// Declares a metric, and returns its full name.
std::string declare(std::string& page, std::string_view prefix, const Column& column) {
    std::string name =
        fmt::format("surplus_{}{}{}", prefix, column.field, column.is_gauge ? "" : "_total");
    page += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name, column.description,
                        column.is_gauge ? "gauge" : "counter");
    return name;
}

void add_rows(std::string& page, const std::string& label, const Json& rows,
              std::span<const Column> columns) {
    for (const Column& column : columns) {
        const std::string name = declare(page, label + "_", column);
        for (const Json& row : rows) {
            page += fmt::format("{}{{{}=\"{}\"}} {}\n", name, label, label_value(row["name"]),
                                row[column.field].get<u64>());
        }
    }
}

}  // namespace

std::string metrics_page(const Dataplane& dataplane) {
    std::string page;
    const Json counters = report_counters(dataplane);
    for (const Counter counter : Counter::all()) {
        const std::string name =
            declare(page, "",
                    {counter.name(), counter.kind() == CounterKind::level, counter.description()});
        page += fmt::format("{} {}\n", name, counters[counter.name()].get<u64>());
    }
    Json ports = report_ports(dataplane);
    for (Json& port : ports) {
        port["up"] = port["link"] == "up" ? 1 : 0;
    }
    add_rows(page, "port", ports, port_columns);
    add_rows(page, "node", report_nodes(dataplane), node_columns);
    return page;
}

}  // namespace surplus

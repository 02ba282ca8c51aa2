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
    {"calls", false, "Bursts that the node saw"},
    {"packets", false, "Packets that the node saw"},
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

std::string metrics_page(const Dataplane& dataplane) {
    std::string page;
    const Json counters = report_counters(dataplane);
    for (const auto& [field, tally, description] : counter_table) {
        const std::string name = declare(page, "", {field, tally == Tally::level, description});
        page += fmt::format("{} {}\n", name, counters[field].get<u64>());
    }
    Json ports = report_ports(dataplane);
    for (Json& port : ports) {
        port["up"] = port["link"] == "up" ? 1 : 0;
    }
    add_rows(page, "port", ports, port_columns);
    add_rows(page, "node", report_nodes(dataplane), node_columns);
    return page;
}

std::string answer_http(std::string_view request, const Dataplane& dataplane) {
    const auto reply = [](std::string_view status, std::string_view body) {
        return fmt::format(
            "HTTP/1.1 {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
            "Content-Length: {}\r\nConnection: close\r\n\r\n{}",
            status, body.size(), body);
    };
    if (!request.starts_with("GET ") || request.size() == RequestServer::max_request) {
        return reply("400 Bad Request", "Only GET is served, in up to 8 KiB.\n");
    }
    return request.starts_with("GET /metrics ") || request.starts_with("GET /metrics?")
               ? reply("200 OK", metrics_page(dataplane))
               : reply("404 Not Found", "The metrics are at /metrics.\n");
}

Fd metrics_socket(const SocketAddress& address) {
    Fd fd = open_socket(address.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK);
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    const std::string failure =
        "cannot serve metrics on " + to_string(address.address(), address.port());
    check(bind_to(fd, address), failure);
    return fd;
}

}  // namespace

MetricsServer::MetricsServer(EventLoop& loop, const SocketAddress& address,
                             const Dataplane& dataplane)
    : server_(loop, metrics_socket(address), "\r\n\r\n",
              [&dataplane](std::string_view request) { return answer_http(request, dataplane); }) {}

}  // namespace surplus

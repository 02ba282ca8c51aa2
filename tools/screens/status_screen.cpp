#include <cmath>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "control/diagnosis.hpp"
#include "os/log.hpp"
#include "os/text.hpp"
#include "tools/screens/screens.hpp"
#include "tools/table.hpp"

namespace surplus {
namespace {

constexpr size_t most_peers = 10;

Json some_columns(const Json& rows, std::initializer_list<const char*> names,
                  size_t most_rows = SIZE_MAX) {
    Json part = Json::array();
    for (size_t i = 0; i < std::min(rows.size(), most_rows); ++i) {
        part.push_back(some_fields(rows[i], names));
    }
    return part;
}

/// Lines that fit a terminal of 80 columns.
std::string wrap_text(const std::string& text, std::string_view indent) {
    constexpr size_t width = 79;
    std::string lines;
    std::string line;
    for (const std::string_view word : split(text, ' ')) {
        if (!line.empty() && indent.size() + line.size() + word.size() > width) {
            line.back() = '\n';
            lines.append(indent).append(std::exchange(line, {}));
        }
        line += printable(std::string{word}) + ' ';
    }
    return fmt::format("{}{}{}\n", lines, indent, trim(line));
}

std::string format_verdict(const Json& status) {
    const Json& problems = status.at("problems");
    std::string text = wrap_text(
        fmt::format("{} {}",
                    problems.empty() ? "No problem." : counted(problems.size(), "problem") + '.',
                    fmt::join(status.at("summary").get<std::vector<std::string>>(), " ")),
        "");
    for (const Json& problem : problems) {
        const auto field = [&](const char* name) { return problem.at(name).get<std::string>(); };
        text += fmt::format("\nPROBLEM  {}\n{}{}", printable(field("subject")),
                            wrap_text("Cause: " + field("finding") + '.', "  "),
                            wrap_text("Remedy: " + field("remedy") + '.', "  "));
    }
    return text;
}

std::string format_peers(const Json& status) {
    Json rows = Json::array();
    std::vector<std::string> hints;
    for (const Json& peer : status.at("peers")) {
        if (rows.size() == most_peers) {
            break;
        }
        Json& row = rows.emplace_back(some_fields(
            peer, {"address", "state", "cause", "pmtu", "rtt_ms", "helped_out", "helped_in"}));
        if (row["rtt_ms"].is_number()) {
            row["rtt_ms"] = std::round(100 * row["rtt_ms"].get<double>()) / 100;
        }
        // Each cause gets one hint, from the first peer that has it.
        if (const std::string cause = row["cause"].get<std::string>() + ": ";
            peer.at("problem") == false && std::ranges::none_of(hints, [&](const auto& each) {
                return each.starts_with(cause);
            })) {
            hints.push_back(cause + peer.at("hint").get<std::string>() + '.');
        }
    }
    if (rows.empty()) {
        return {};
    }
    const size_t count = status.at("peer_count");
    std::string text = fmt::format(
        "\nPEERS{}\n{}",
        count > rows.size() ? fmt::format(" (the first {} of {}; `surplus show peers` lists all)",
                                          rows.size(), count)
                            : "",
        format_table(rows));
    for (const std::string& hint : hints) {
        text += wrap_text(hint, "  ");
    }
    return text;
}

std::string format_diagnosis(const Json& status, const Json& ports) {
    const Json losses =
        some_columns(status.at("losses"), {"name", "last_minute", "total", "meaning"});
    return fmt::format("{}{}\nPORTS\n{}\nLOST, OR SENT WITHOUT HELP\n{}", format_verdict(status),
                       format_peers(status), format_table(ports), format_table(losses));
}

}  // namespace

std::string format_status(const Json& status) {
    return format_diagnosis(
        status, some_columns(status.at("ports"),
                             {"name", "link", "mtu", "driver", "rx_packets", "tx_packets"}));
}

std::string format_top(const Snapshot& before, const Snapshot& now) {
    // The instance may have been restarted in between, with other rows and lower totals.
    const auto rate = [&](const Json Snapshot::* table, const std::string& place, double unit = 1) {
        const Json::json_pointer at{place};
        const auto total = [&](const Snapshot& of) {
            return (of.*table).contains(at) ? (of.*table)[at].get<double>() : 0;
        };
        return std::llround(std::max(total(now) - total(before), 0.0) / unit /
                            std::chrono::duration<double>{now.time - before.time}.count());
    };
    Json ports = Json::array();
    for (size_t i = 0; i < now.status.at("ports").size(); ++i) {
        Json& row = ports[i] = some_fields(now.status.at("ports")[i], {"name", "link", "mtu"});
        for (const std::string side : {"rx", "tx"}) {
            row[side + " packets/s"] =
                rate(&Snapshot::status, fmt::format("/ports/{}/{}_packets", i, side));
            row[side + " kbit/s"] =
                rate(&Snapshot::status, fmt::format("/ports/{}/{}_bytes", i, side), 125);
        }
    }
    Json nodes = Json::array();
    for (size_t i = 0; i < now.nodes.size(); ++i) {
        if (now.nodes[i]["calls"] != 0) {
            nodes.push_back(
                some_fields(now.nodes[i], {"name", "packets_per_call", "cycles_per_packet"}));
            nodes.back()["packets/s"] = rate(&Snapshot::nodes, fmt::format("/{}/packets", i));
        }
    }
    const Json paths = some_columns(
        now.paths, {"local", "local_port", "remote", "remote_port", "state", "pmtu", "rtt_ms"},
        Snapshot::most_paths);
    return fmt::format("{}\nNODES\n{}\nPATHS ({})\n{}", format_diagnosis(now.status, ports),
                       format_table(nodes), now.counters["paths_open"].get<u64>(),
                       format_table(paths));
}

}  // namespace surplus

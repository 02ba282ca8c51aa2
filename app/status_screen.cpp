#include "app/status_screen.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/table.hpp"
#include "control/diagnosis.hpp"
#include "os/log.hpp"
#include "os/text.hpp"

namespace surplus {
namespace {

constexpr size_t most_peers = 10;

/// Lines that fit a terminal of 80 columns.
std::string wrapped(const std::string& text, std::string_view indent) {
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

}  // namespace

std::string format_verdict(const Json& status) {
    const Json& problems = status.at("problems");
    std::string text = wrapped(
        fmt::format("{} {}",
                    problems.empty() ? "No problem." : counted(problems.size(), "problem") + '.',
                    fmt::join(status.at("summary").get<std::vector<std::string>>(), " ")),
        "");
    for (const Json& problem : problems) {
        const auto field = [&](const char* name) { return problem.at(name).get<std::string>(); };
        text += fmt::format("\nPROBLEM  {}\n{}{}", printable(field("subject")),
                            wrapped("Cause: " + field("finding") + '.', "  "),
                            wrapped("Remedy: " + field("remedy") + '.', "  "));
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
        // Of several with one cause, the first stands for all.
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
        text += wrapped(hint, "  ");
    }
    return text;
}

std::string format_losses(const Json& status) {
    Json rows = Json::array();
    for (const Json& loss : status.at("losses")) {
        rows.push_back(some_fields(loss, {"name", "last_minute", "total", "meaning"}));
    }
    return "\nLOST, OR SENT WITHOUT HELP\n" + format_table(rows);
}

}  // namespace surplus

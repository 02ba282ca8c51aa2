#include "tools/table.hpp"

#include <algorithm>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "os/log.hpp"

namespace surplus {
namespace {

std::string cell(const Json& value) {
    if (value.is_array() && !value.empty()) {
        std::vector<std::string> parts;
        std::ranges::transform(value, std::back_inserter(parts), cell);
        return fmt::to_string(fmt::join(parts, " "));
    }
    if (value.is_string()) {
        return printable(value.get<std::string>());
    }
    return value.empty() ? "-" : to_line(value);
}

}  // namespace

std::string format_table(const Json& rows) {
    if (rows.empty()) {
        return "none\n";
    }
    std::vector<std::string> lines(rows.size() + 1);
    for (const auto& [name, first] : rows.front().items()) {
        std::vector<std::string> cells{name};
        for (const Json& row : rows) {
            cells.push_back(cell(row.at(name)));
        }
        const size_t width = std::ranges::max(cells, {}, &std::string::size).size();
        for (size_t i = 0; i < cells.size(); ++i) {
            lines[i] += first.is_number() ? fmt::format("{:>{}}  ", cells[i], width)
                                          : fmt::format("{:<{}}  ", cells[i], width);
        }
    }
    std::string text;
    for (const std::string& line : lines) {
        text += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
    }
    return text;
}

std::string format_counters(const Json& counters) {
    constexpr std::array headline{"ocs_ok",  "ocs_bad",     "apc_ok",
                                  "apc_bad", "reassembled", "min_pmtu_rewritten"};
    std::string text;
    for (const auto& [name, total] : counters.items()) {
        if (total != 0 || std::ranges::find(headline, name) != headline.end()) {
            text += fmt::format("{:<26} {:>12}\n", name, total.get<std::uint64_t>());
        }
    }
    return text;
}

}  // namespace surplus

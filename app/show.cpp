#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "app/table.hpp"
#include "control/reports.hpp"
#include "os/text.hpp"

namespace surplus::commands {

void show(Arguments arguments) {
    std::optional<std::string> control;
    bool json = false;
    bool describe = false;
    const std::vector<std::string_view> subjects = subject_names();
    CommandLine line{fmt::format("show {} [--json] [--control SOCKET]", fmt::join(subjects, "|")),
                     "Asks a running instance for its state.",
                     "  surplus show counters\n"
                     "  surplus show ports --json --control /run/surplus/wire.sock\n"};
    line.flag("json", json, "print JSON");
    line.flag("describe", describe, "with counters: say what each means, and ask no instance");
    add_control_option(line, control);
    const std::string subject = line.parse(arguments, 1, 1).front();
    if (subjects[choose("subject", subject, subjects)] != "counters" && describe) {
        throw UsageError{"--describe is for counters"};
    }

    // A full routing table would take gigabytes as one tree.
    constexpr size_t rows_at_once = 4096;
    size_t rows = 0;
    bool is_table = false;
    const auto print = [&](const Json& part) {
        is_table = part.is_array();
        if (!is_table) {
            fmt::print("{}", json ? to_line(part) + '\n' : format_counters(part));
        } else if (json) {
            for (const Json& row : part) {
                fmt::print("{}{}", rows++ == 0 ? '[' : ',', to_line(row));
            }
        } else if (!part.empty() || rows == 0) {
            fmt::print("{}", format_table(part));
            rows += part.size();
        }
        return true;
    };
    if (describe) {
        print(describe_counters());
    } else {
        ask_to_show(control, subject, rows_at_once, print);
    }
    if (json && is_table) {
        fmt::print("{}]\n", rows == 0 ? "[" : "");
    }
}

}  // namespace surplus::commands

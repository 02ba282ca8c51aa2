#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "control/reports.hpp"
#include "os/text.hpp"
#include "tools/table.hpp"

namespace surplus::commands {

void show(Arguments arguments) {
    bool json = false;
    bool describe = false;
    const std::vector<std::string_view> subjects = subject_names();
    CommandLine line{fmt::format("show {} [--json] [--control SOCKET]", fmt::join(subjects, "|")),
                     "Prints one of a running instance's tables.",
                     "  surplus show counters\n"
                     "  surplus show ports --json --control /run/surplus/wire.sock\n"};
    line.flag("json", json, "print JSON");
    line.flag("describe", describe,
              "with counters: explain each counter. This needs no running instance");
    ControlClient client{line};
    const std::string subject = line.parse(arguments, 1, 1).front();
    if (subjects[choose("subject", subject, subjects)] != "counters" && describe) {
        throw UsageError{"--describe is for counters"};
    }

    if (describe) {
        const Json rows = describe_counters();
        fmt::print("{}", json ? to_line(rows) + '\n' : format_table(rows));
    } else {
        client.print(subject, json);
    }
}

}  // namespace surplus::commands

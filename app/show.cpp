#include <fmt/core.h>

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
    CommandLine line{"show counters|ports|nodes|paths|routes|neighbors [--json] [--control SOCKET]",
                     "Asks a running instance for its state.",
                     "  surplus show counters\n"
                     "  surplus show ports --json --control /run/surplus/wire.sock\n"};
    line.flag("json", json, "print JSON");
    line.flag("describe", describe, "with counters: say what each means, and ask no instance");
    add_control_option(line, control);
    const std::string subject = line.parse(arguments, 1, 1).front();
    if (choose_entry("subject", subject, subjects()).name != "counters" && describe) {
        throw UsageError{"--describe is for counters"};
    }

    const Json report = describe ? describe_counters() : ask_to_show(control, subject);
    fmt::print("{}", json                 ? to_line(report) + '\n'
                     : report.is_object() ? format_counters(report)
                                          : format_table(report));
}

}  // namespace surplus::commands

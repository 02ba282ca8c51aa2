#include <fmt/core.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "app/status_screen.hpp"
#include "app/table.hpp"

namespace surplus::commands {

void status(Arguments arguments) {
    std::optional<std::string> control;
    bool json = false;
    CommandLine line{"status [--json] [--control SOCKET]",
                     "Says whether a running instance is helping, and if not, why. It shows the "
                     "peers, the ports and\nthe losses, and each problem with its likely cause and "
                     "remedy. The exit status is 1 if there is\na problem.",
                     "  surplus status\n"
                     "  surplus status --json --control /run/surplus/wire.sock\n"};
    line.flag("json", json, "print JSON");
    add_control_option(line, control);
    line.parse(arguments);

    const Json status = ask(control, {"status"});
    if (json) {
        fmt::print("{}\n", to_line(status));
    } else {
        Json ports = Json::array();
        for (const Json& port : status.at("ports")) {
            ports.push_back(
                some_fields(port, {"name", "link", "mtu", "driver", "rx_packets", "tx_packets"}));
        }
        fmt::print("{}{}\nPORTS\n{}{}", format_verdict(status), format_peers(status),
                   format_table(ports), format_losses(status));
    }
    if (status.at("healthy") == false) {
        throw ProblemShown{};
    }
}

}  // namespace surplus::commands

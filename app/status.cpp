#include <fmt/core.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "tools/screens/screens.hpp"

namespace surplus::commands {

void status(Arguments arguments) {
    bool json = false;
    CommandLine line{"status [--json] [--control SOCKET]",
                     "Says whether a running instance is helping, and if not, why. It shows the "
                     "peers, the ports and\nthe losses, and each problem with its likely cause and "
                     "remedy. The exit status is 1 if there is\na problem.",
                     "  surplus status\n"
                     "  surplus status --json --control /run/surplus/wire.sock\n"};
    line.flag("json", json, "print JSON");
    ControlClient client{line};
    line.parse(arguments);

    const Json status = client.ask({"status"});
    fmt::print("{}", json ? to_line(status) + '\n' : format_status(status));
    if (status.at("healthy") == false) {
        throw ProblemShown{};
    }
}

}  // namespace surplus::commands

#include <fmt/core.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"

namespace surplus::commands {

void reprobe(Arguments arguments) {
    CommandLine line{
        "reprobe [REMOTE] [--control SOCKET]",
        "Makes a running endpoint probe its paths now: all, or those to an address or a prefix.\n"
        "It retries the peers that have not answered, and looks for a larger MTU on other paths.",
        "  surplus reprobe\n"
        "  surplus reprobe 203.0.113.0/24\n"};
    ControlClient client{line};
    Command command = line.parse(arguments, 0, 1);
    command.insert(command.begin(), "reprobe");
    fmt::print("probing {} path(s)\n", client.ask(command).get<size_t>());
}

}  // namespace surplus::commands

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "os/text.hpp"

namespace surplus::commands {

void clear(Arguments arguments) {
    CommandLine line{
        "clear counters [--control SOCKET]",
        "Makes `surplus show` count from zero again. The Prometheus metrics are not reset.",
        "  surplus clear counters\n"};
    ControlClient client{line};
    const std::string subject = line.parse(arguments, 1, 1).front();
    choose("subject", subject, {"counters"});
    client.ask({"clear", subject});
}

}  // namespace surplus::commands

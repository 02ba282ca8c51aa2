#include "tools/devices.hpp"

#include "app/commands.hpp"

namespace surplus::commands {

void devices(Arguments arguments) {
    bool json = false;
    CommandLine line{
        "devices [--json]",
        "Lists the cards and interfaces that could be ports, each with its line for the\n"
        "configuration, and says what this machine lacks. It changes nothing.",
        "  surplus devices\n"};
    line.flag("json", json, "print JSON");
    line.parse(arguments);
    print_devices(json);
}

}  // namespace surplus::commands

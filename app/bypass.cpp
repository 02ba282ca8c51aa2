#include <fmt/core.h>

#include "app/commands.hpp"
#include "drivers/linux/programs.hpp"
#include "drivers/linux/tc.hpp"
#include "os/text.hpp"
#include "pipeline/packet.hpp"

namespace surplus::commands {

void bypass(Arguments arguments) {
    CommandLine line{
        "bypass remove INTERFACE...",
        "Removes what `run --bypass on` left in the kernel, so that the interfaces stop\n"
        "forwarding and are as they were found.",
        "  surplus bypass remove eth0 eth1\n"};
    const std::vector<std::string> operands = line.parse(arguments, 2, 1 + max_ports);
    choose("action", operands.front(), {"remove"});
    for (const std::string& name : std::span{operands}.subspan(1)) {
        const Interface interface{name};
        TcProgram::remove_leftovers(interface);
        fmt::print("{}: {}\n", name,
                   Gate::remove(interface) ? "bypass removed" : "there is no bypass");
    }
}

}  // namespace surplus::commands

#include "app/commands.hpp"
#include "app/trace_client.hpp"
#include "control/trace_control.hpp"
#include "os/text.hpp"
#include "tools/screens/screens.hpp"

namespace surplus::commands {

void trace(Arguments arguments) {
    bool json = false;
    CommandLine line{
        "trace [COUNT] [options]",
        "Follows the next packets that a running instance receives (10 by default), node by\n"
        "node. It says why a packet is dropped, and why an endpoint leaves a datagram alone.",
        "  surplus trace\n"
        "  surplus trace 3 --host 192.0.2.7 --udp-port 53\n"};
    line.flag("json", json, "print one JSON line for each packet");
    TraceClient client{line};
    const std::vector<std::string> operands = line.parse(arguments, 0, 1);
    const u32 count =
        operands.empty() ? 10 : parse_number<u32>(operands.front(), 1, TraceControl::max_packets);
    client.trace(count);

    TraceScreen screen{count, json};
    client.run([&](const Json& events) { return screen.take(events); });
    screen.print_settled(never);
}

}  // namespace surplus::commands

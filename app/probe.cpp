#include "tools/probe/probe.hpp"

#include "app/commands.hpp"
#include "control/config/config_values.hpp"
#include "os/ip_socket.hpp"
#include "os/text.hpp"

namespace surplus::commands {

void probe(Arguments arguments) {
    ProbePlan plan;
    CommandLine line{
        "probe HOST PORT [--via HOW] [--json]",
        "Measures the MTU of the path to a host, says where the path narrows, and what to set.\n"
        "It needs CAP_NET_RAW.",
        "  surplus probe 192.0.2.7 7000\n"
        "  surplus probe www.example.org 443 --via quic\n"
        "  surplus probe 192.0.2.7 3868 --via sctp-native\n"
        "  surplus probe 2001:db8::7 --via icmp --json\n"};
    line.flag("json", plan.json, "print only the result, as JSON");
    line.option("via", "HOW",
                "how to probe. `options`, the default, needs surplus at the far end. `quic` and "
                "`quic-initial` need a QUIC server. `sctp` (over UDP 9899) and `sctp-native` need "
                "an SCTP server. `icmp` uses ping, and takes no PORT",
                [&](auto name) { plan.via = &choose_entry("method", name, vias); });
    line.option("ip", "4|6", "the IP version, where HOST has both",
                [&](auto text) { plan.domain = domain_of(parse_family(text)); });
    const std::vector<std::string> operands = line.parse(arguments, 1, 2);
    const bool by_echo = plan.via->method == probe_by_icmp;
    if (operands.size() == 1 && !by_echo) {
        throw UsageError{"the port is missing; usage: surplus probe HOST PORT"};
    }
    plan.host = operands[0];
    plan.port = by_echo ? 0 : explain("PORT", [&] { return parse_number<u16>(operands[1], 1); });
    probe_path(plan);
}

}  // namespace surplus::commands

// `route`, `address` and `neighbor`, which differ only in their words.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "os/text.hpp"
#include "tools/table.hpp"

namespace surplus::commands {
namespace {

struct Table {
    std::string verb;
    std::string subject;  ///< Of `show`.
    std::vector<std::string_view> actions;
    bool shows_a_part = false;
};

void run_on(const Table& table, CommandLine& line, Arguments arguments) {
    bool json = false;
    line.flag("json", json, "print JSON");
    ControlClient client{line};
    const std::vector<std::string> words = line.parse(arguments, 1, SIZE_MAX);
    const std::string action = parse_action(words.front(), table.actions);
    const std::string text = fmt::to_string(fmt::join(std::span{words}.subspan(1), " "));
    if (action == "show" && text.empty()) {
        return client.print(table.subject, json);
    }
    if (text.empty() || (action == "show" && !table.shows_a_part)) {
        throw UsageError{fmt::format("{0} {1} has too {2} words: see `surplus {0} --help`",
                                     table.verb, action, text.empty() ? "few" : "many")};
    }
    if (const Json rows = client.ask({table.verb, action, text}); rows.is_array()) {
        fmt::print("{}", json ? to_line(rows) + '\n' : format_table(rows));
    }
}

}  // namespace

void route(Arguments arguments) {
    CommandLine line{
        "route add|replace|del|get|show [ROUTE] [--json] [--control SOCKET]",
        "Changes or shows the routes of a running router. A ROUTE is PREFIX=NEXTHOP[,NEXTHOP...], "
        "or\n"
        "has the words of `ip route`: via, dev, onlink, nexthop, weight, metric, mtu, blackhole,\n"
        "unreachable and prohibit. A next hop that is added to a prefix shares its traffic with "
        "the\n"
        "others of that metric. `get` shows where packets for an address go.",
        "  surplus route add 203.0.113.0/24=192.0.2.2\n"
        "  surplus route replace default via fe80::1 dev wan metric 100\n"
        "  surplus route add blackhole 198.51.100.0/24\n"
        "  surplus route get 203.0.113.7\n"
        "  surplus route del 203.0.113.0/24\n"};
    run_on({"route", "routes", {"add", "replace", "del", "get", "show"}, true}, line, arguments);
}

void address(Arguments arguments) {
    CommandLine line{"address add|del|show [NAME[.VLAN]=CIDR] [--json] [--control SOCKET]",
                     "Changes or shows the addresses of a running router.",
                     "  surplus address add lan.7=198.51.100.1/24\n"
                     "  surplus address del 198.51.100.1/24 dev lan.7\n"};
    run_on({"address", "addresses", {"add", "del", "show"}}, line, arguments);
}

void neighbor(Arguments arguments) {
    CommandLine line{"neighbor add|del|show [IP[=MAC]] [--json] [--control SOCKET]",
                     "Adds a static neighbour to a running router, or makes it forget one.",
                     "  surplus neighbor add 192.0.2.2=02:00:00:00:00:02\n"
                     "  surplus neighbor del 192.0.2.2\n"};
    run_on({"neighbor", "neighbors", {"add", "del", "show"}}, line, arguments);
}

}  // namespace surplus::commands

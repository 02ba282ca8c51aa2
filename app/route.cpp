// `route` and `neighbor`, which differ only in their words.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "os/text.hpp"

namespace surplus::commands {
namespace {

void change_table(const std::string& table, CommandLine& line, Arguments arguments) {
    std::optional<std::string> control;
    add_control_option(line, control);
    const std::vector<std::string> words = line.parse(arguments, 2, 4);
    choose("action", words.front(), {"add", "del"});
    ask(control,
        {table, words.front(), fmt::to_string(fmt::join(std::span{words}.subspan(1), " "))});
}

}  // namespace

void route(Arguments arguments) {
    CommandLine line{
        "route add|del PREFIX[=NEXTHOP[,NEXTHOP...]] [--control SOCKET]",
        "Changes the routes of a running router. A next hop that is added to a prefix shares\n"
        "its traffic with the others.",
        "  surplus route add 203.0.113.0/24=192.0.2.2\n"
        "  surplus route add default via fe80::1%wan\n"
        "  surplus route del 203.0.113.0/24\n"};
    change_table("route", line, arguments);
}

void neighbor(Arguments arguments) {
    CommandLine line{"neighbor add|del IP[=MAC] [--control SOCKET]",
                     "Adds a static neighbour to a running router, or makes it forget one.",
                     "  surplus neighbor add 192.0.2.2=02:00:00:00:00:02\n"
                     "  surplus neighbor del 192.0.2.2\n"};
    change_table("neighbor", line, arguments);
}

}  // namespace surplus::commands

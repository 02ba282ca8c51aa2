#include <fmt/core.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "os/text.hpp"

namespace surplus::commands {

void rule(Arguments arguments) {
    bool json = false;
    CommandLine line{
        "rule add|del|show [RULE] [--json] [--control SOCKET]",
        "Changes or shows the endpoint rules of a running instance. A RULE is written as for\n"
        "--endpoint, or on a host as a REMOTE of `surplus host`. `add` puts it after the other "
        "rules.\n"
        "It outlasts a reload, but not a restart. `del` deletes the rule that has the same "
        "inside,\n"
        "local, remote and ports. If that rule is from the configuration, a reload brings it back.",
        "  surplus rule add 203.0.113.7\n"
        "  surplus rule add radius.example.org,ports=1812\n"
        "  surplus rule add inside=lan,local=192.0.2.0/24,remote=203.0.113.0/24\n"
        "  surplus rule del 203.0.113.7\n"};
    line.flag("json", json, "print JSON");
    ControlClient client{line};
    const std::vector<std::string> words = line.parse(arguments, 1, 2);
    const std::string action = parse_action(words.front(), {"add", "del", "show"});
    if ((action == "show") != (words.size() == 1)) {
        throw UsageError{fmt::format("rule {} has too {} words: see `surplus rule --help`", action,
                                     words.size() == 1 ? "few" : "many")};
    }
    if (action == "show") {
        return client.print("rules", json);
    }
    const Json outcome = client.ask({"rule", action, words.back()});
    if (json) {
        fmt::print("{}\n", to_line(outcome));
    } else {
        fmt::print("{} rule {}{}\n", action == "add" ? "added" : "deleted",
                   outcome.at("rule").get<size_t>(),
                   outcome.at("origin") == "static" ? ", which the configuration still has" : "");
    }
}

}  // namespace surplus::commands

#include <filesystem>

#include <fmt/core.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "control/config/config_file.hpp"
#include "control/config/reloader.hpp"

namespace surplus::commands {
namespace {

std::optional<std::string> control_named_in(const std::string& file) {
    Config config;
    const std::vector<Setting> settings = read_config_file(file, config.keys());
    const auto found = std::ranges::find(settings, "control", &Setting::key);
    return found != settings.end() ? std::optional{found->value} : std::nullopt;
}

}  // namespace

void reload(Arguments arguments) {
    std::optional<std::string> file;
    std::optional<pid_t> pid;
    bool json = false;
    CommandLine line{
        "reload [--json] [--control SOCKET]",
        "Makes a running instance read its configuration file again, and waits for the outcome. "
        "If\nthe reload is refused, nothing changes, and this fails with the reason. What "
        "commands have\nadded is kept.",
        "  surplus reload\n"
        "  surplus reload --control-from /etc/surplus/surplus.conf\n"};
    line.flag("json", json, "print JSON");
    ControlClient client{line};
    line.option("control-from", "FILE",
                "use the control socket that this configuration file names, if it names one",
                [&](auto path) { file = path; });
    line.option("pid", "PID",
                "if no socket is named, use the one that this process took because another "
                "instance had the default",
                [&](auto text) { pid = parse_number<pid_t>(text, 1); });
    line.parse(arguments, 0, 0);
    if (!client.path && file) {
        client.path = control_named_in(*file);
    }
    if (!client.path && pid && std::filesystem::exists(fallback_control_path(*pid))) {
        client.path = fallback_control_path(*pid);
    }
    const Json outcome = client.ask({"reload"});
    fmt::print("{}\n", json ? to_line(outcome) : describe_reload(outcome));
}

}  // namespace surplus::commands

#include <fmt/core.h>

#include "app/commands.hpp"
#include "app/table.hpp"
#include "control/controller.hpp"
#include "control/reports.hpp"

namespace surplus::commands {

void run(Arguments arguments) {
    std::optional<std::string> file;
    std::vector<Setting> flags;
    bool only_check = false;
    bool json = false;

    CommandLine line{
        "run [--config FILE] [options] [-- EAL arguments]",
        "Forwards packets, and verifies their UDP options on the way. Each option after --json is\n"
        "also a key of the configuration file; flags win. SIGHUP reloads routes and rules.",
        "  surplus run --port a=pcap:rx=in.pcap --port b=pcap:tx=out.pcap --drop apc_bad\n"
        "  surplus run --port a=iface:eth0 --port b=iface:eth1 --bypass on\n"
        "  surplus run --config wire.conf --check\n"};
    line.option("config", "FILE", "read options from an INI file", [&](auto path) { file = path; });
    line.flag("check", only_check, "validate the configuration and exit");
    line.flag("json", json, "print the final counters as JSON");
    Config defaults;
    const Keys keys = defaults.keys();
    for (const Key& key : keys.all()) {
        line.repeated(key.name, key.value, key.help(), [&](std::string_view value) {
            flags.push_back({std::string{key.name}, std::string{value}});
        });
    }
    const std::vector<std::string> eal_arguments = take_eal_arguments(arguments);
    line.parse(arguments);

    Config config = load_config(file, flags);
    config.eal_arguments = eal_arguments;
    if (only_check) {
        fmt::print("the configuration is valid\n");
        return;
    }

    const bool offline = config.offline();
    const bool stdout_taken = std::ranges::count(config.ports, "-", &PortSpec::output) != 0;
    FILE* const out = stdout_taken ? stderr : stdout;
    Ports ports;
    std::ranges::transform(config.ports, std::back_inserter(ports), &PortSpec::open);
    const std::function<Config()> reread = [&] { return load_config(file, flags); };
    Controller controller{std::move(config), std::move(ports), offline ? nullptr : reread};
    if (!offline) {
        fmt::print(out, "ready: {}\n", controller.summary());
        std::fflush(out);
    }
    controller.run_until(TimePoint::max());

    const std::exception_ptr failure = controller.dataplane().stop();
    const Json counters = report_counters(controller.dataplane());
    fmt::print(out, "{}", json ? to_line(counters) + '\n' : format_counters(counters));
    if (failure) {
        std::rethrow_exception(failure);
    }
}

}  // namespace surplus::commands

#include <fmt/core.h>

#include "app/commands.hpp"
#include "control/controller.hpp"
#include "control/reports.hpp"
#include "os/descriptors.hpp"
#include "os/log.hpp"
#include "protocol/ip/prefix.hpp"
#include "tools/table.hpp"

namespace surplus::commands {
namespace {

/// The flags of `run`, which `host` takes too, and the run that they ask for.
class Run : Pinned {
public:
    /// Returns the operands, of which there must be from `least` to `most`.
    std::vector<std::string> parse(CommandLine& line, Arguments arguments, size_t least = 0,
                                   size_t most = 0) {
        line.option("config", "FILE", "read options from an INI file",
                    [this](auto path) { file_ = path; });
        line.flag("check", only_check_, "validate the configuration and exit");
        line.flag("json", json_, "print the final counters as JSON");
        const Keys keys = defaults.keys();
        for (const Key& key : keys.all()) {
            line.repeated(key.name, key.value, key.help(), [&](std::string_view value) {
                flags.push_back({std::string{key.name}, std::string{value}});
            });
        }
        eal_arguments_ = take_eal_arguments(arguments);
        return line.parse(arguments, least, most);
    }

    void execute() const;

    Config defaults;  ///< As the help shows them.
    std::vector<Setting> flags;

private:
    std::optional<std::string> file_;
    bool only_check_ = false;
    bool json_ = false;
    std::vector<std::string> eal_arguments_;
};

void Run::execute() const {
    raise_descriptor_limit();
    Config config = load_config(file_, flags);
    config.eal_arguments = eal_arguments_;
    if (only_check_) {
        fmt::print("the configuration is valid\n");
        return;
    }

    const bool offline = config.offline();
    const bool stdout_taken = std::ranges::count(config.ports, "-", &PortSpec::output) != 0;
    FILE* const out = stdout_taken ? stderr : stdout;
    if (!offline) {
        write_in_background();
    }
    require_descriptors(descriptor_reserve);
    Ports ports = open_ports(config.ports);
    const std::function<Config()> reread = [&] { return load_config(file_, flags); };
    Controller controller{std::move(config), std::move(ports), offline ? nullptr : reread};
    if (!offline) {
        await_writes(std::chrono::milliseconds{100});  // so that the warnings come first
        write_text(out, fmt::format("ready: {}\n", controller.summary()));
    }
    controller.run_until(never);

    const std::exception_ptr failure = controller.dataplane().stop();
    const Json counters = report_counters(controller.dataplane());
    write_text(out, json_ ? to_line(counters) + '\n' : format_counters(counters));
    if (failure) {
        std::rethrow_exception(failure);
    }
}

/// The value of the key `port` for the first operand of `host`.
std::string host_port(const std::string& interfaces) {
    const std::vector<std::string_view> names = split(interfaces, ',');
    const auto is_wrong = [](std::string_view name) {
        return name.empty() || name.find_first_of(":=") != name.npos || Prefix::parse(name);
    };
    if (names.empty() || interfaces.ends_with(',') || std::ranges::any_of(names, is_wrong)) {
        throw UsageError{fmt::format(
            "'{}' is not an interface's name, such as eth0, a list of them, or any", interfaces)};
    }
    return fmt::format("{}=iface:{}", names.size() == 1 ? interfaces : "link", interfaces);
}

}  // namespace

void run(Arguments arguments) {
    CommandLine line{
        "run [--config FILE] [options] [-- EAL arguments]",
        "Forwards packets, and verifies their UDP options on the way. Each option after --json "
        "is\nalso a key of the configuration file, which the command line overrides. `surplus "
        "reload` or\nSIGHUP reads the file again, and applies the keys that are marked "
        "reloadable. EAL arguments\ngo to DPDK.",
        "  surplus run --port a=pcap:rx=in.pcap --port b=pcap:tx=out.pcap --drop apc_bad\n"
        "  surplus run --port a=iface:eth0 --port b=iface:eth1 --bypass on\n"
        "  surplus run --config wire.conf --check\n"};
    Run instance;
    instance.parse(line, arguments);
    instance.execute();
}

void host(Arguments arguments) {
    CommandLine line{"host INTERFACE REMOTE... [options] [-- EAL arguments]",
                     "Gets this machine's large datagrams to and from each REMOTE, across a path "
                     "that drops them.\n"
                     "Run it at both ends. INTERFACE is one interface, several with commas between "
                     "them, or `any`\n"
                     "for all. A REMOTE is an address, a prefix or a DNS name, and may have the "
                     "other keys of an\n"
                     "--endpoint rule after it. A name is followed when its addresses change. It "
                     "takes all options\n"
                     "of `run`, and usually needs none. EAL arguments go to DPDK.",
                     "  surplus host eth0 203.0.113.7\n"
                     "  surplus host any vpn.example.org\n"
                     "  surplus host eth0,ppp0 203.0.113.7\n"
                     "  surplus host eth0 203.0.113.0/24,ports=1812 2001:db8::/48,ports=1812\n"};
    Run instance;
    instance.defaults.mode = Mode::host;
    instance.defaults.clamps_mss = true;
    const std::vector<std::string> operands = instance.parse(line, arguments, 2, SIZE_MAX);
    std::vector<Setting> implied{{"port", host_port(operands.front())}};
    for (const std::string& remote : std::span{operands}.subspan(1)) {
        implied.push_back({.key = "endpoint", .value = "remote=" + remote, .operand = "REMOTE"});
    }
    const auto given = [&](std::string_view key) {
        return std::ranges::find(instance.flags, key, &Setting::key);
    };
    if (given("mode") == instance.flags.end()) {
        implied.push_back({"mode", "host"});
    } else if (given("mode")->value != "host") {
        throw UsageError{"--mode: `surplus run` has the other modes"};
    }
    if (given("mss-clamp") == instance.flags.end()) {
        implied.push_back({"mss-clamp", "on"});
    }
    instance.flags.insert(instance.flags.begin(), implied.begin(), implied.end());
    instance.execute();
}

}  // namespace surplus::commands

#include <fmt/format.h>
#include <poll.h>
#include <sys/ioctl.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "app/status_screen.hpp"
#include "app/table.hpp"
#include "os/clock.hpp"
#include "os/event_loop.hpp"
#include "os/keyboard.hpp"
#include "os/signals.hpp"
#include "os/text.hpp"
#include "util/bytes.hpp"

namespace surplus::commands {
namespace {

constexpr size_t most_paths = 256;

struct Snapshot {
    explicit Snapshot(const std::optional<std::string>& control)
        : status(ask(control, {"status"})),
          ports(status.at("ports")),
          nodes(ask_to_show(control, "nodes")),
          counters(ask_to_show(control, "counters")),
          paths(ask_to_show(control, "paths", most_paths)) {}

    Json status;
    Json ports;
    Json nodes;
    Json counters;
    Json paths;
    TimePoint time = steady_now();
};

std::string screen_for(const Snapshot& before, const Snapshot& now) {
    // The instance may have been restarted in between, with other rows and lower totals.
    const auto rate = [&](const Json Snapshot::* table, const std::string& place, double unit = 1) {
        const Json::json_pointer at{place};
        const auto total = [&](const Snapshot& of) {
            return (of.*table).contains(at) ? (of.*table)[at].get<double>() : 0;
        };
        return std::llround(std::max(total(now) - total(before), 0.0) / unit /
                            std::chrono::duration<double>{now.time - before.time}.count());
    };
    Json ports = Json::array();
    for (size_t i = 0; i < now.ports.size(); ++i) {
        Json& row = ports[i] = some_fields(now.ports[i], {"name", "link", "mtu"});
        for (const std::string way : {"rx", "tx"}) {
            row[way + " packets/s"] = rate(&Snapshot::ports, fmt::format("/{}/{}_packets", i, way));
            row[way + " kbit/s"] = rate(&Snapshot::ports, fmt::format("/{}/{}_bytes", i, way), 125);
        }
    }
    Json nodes = Json::array();
    for (size_t i = 0; i < now.nodes.size(); ++i) {
        if (now.nodes[i]["calls"] != 0) {
            nodes.push_back(
                some_fields(now.nodes[i], {"name", "packets_per_call", "cycles_per_packet"}));
            nodes.back()["packets/s"] = rate(&Snapshot::nodes, fmt::format("/{}/packets", i));
        }
    }
    Json paths = Json::array();
    for (size_t i = 0; i < std::min(now.paths.size(), most_paths); ++i) {
        paths.push_back(some_fields(now.paths[i], {"local", "local_port", "remote", "remote_port",
                                                   "state", "pmtu", "rtt_ms"}));
    }
    return fmt::format("{}{}\nPORTS\n{}{}\nNODES\n{}\nPATHS ({})\n{}", format_verdict(now.status),
                       format_peers(now.status), format_table(ports), format_losses(now.status),
                       format_table(nodes), now.counters["paths_open"].get<u64>(),
                       format_table(paths));
}

/// Replaces what a terminal shows with as much of `screen` as it has room for.
std::string redrawing(std::string_view screen, const winsize& size) {
    std::string text = "\x1b[H\x1b[?7l";  // to the top, and without wrapping
    for (size_t row = 1; row < size.ws_row && !screen.empty(); ++row) {
        const size_t end = screen.find('\n');
        text += fmt::format("{}\x1b[K\n", screen.substr(0, end));
        screen.remove_prefix(end + 1);
    }
    return text + "\x1b[?7h\x1b[J";
}

/// Returns false if the user wants to quit. The terminal is changed only meanwhile, so that it is
/// as it was whenever the program ends or is stopped.
bool wait_for_next_screen(std::chrono::nanoseconds interval) {
    int signal_number = 0;
    bool quits = false;
    {
        Signals signals{SIGINT, SIGTERM, SIGQUIT, SIGTSTP};
        const Keyboard keyboard;
        EventLoop loop;
        loop.watch(signals.fd(), POLLIN, [&] { signal_number = signals.take(); });
        if (keyboard.is_there()) {
            loop.watch(Keyboard::fd, POLLIN,
                       [&] { quits = (Keyboard::take().value_or('q') | 0x20) == 'q'; });
        }
        for (const auto end = steady_now() + interval;
             steady_now() < end && !quits && signal_number == 0;) {
            loop.run_once(end - steady_now());
        }
    }
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, nullptr);
    return signal_number == 0 ? !quits : raise(signal_number) == 0;
}

}  // namespace

void top(Arguments arguments) {
    using namespace std::chrono_literals;
    std::optional<std::string> control;
    std::chrono::nanoseconds interval = 1s;
    u64 count = UINT64_MAX;
    CommandLine line{"top [options]",
                     "Shows what `surplus status` does, with the rates of ports and nodes, and the "
                     "paths,\nuntil you press q.",
                     "  surplus top\n"
                     "  surplus top --interval 10s --count 1 > rates.txt\n"};
    line.option("interval", "TIME", "the time between updates (default 1s)",
                [&](auto text) { interval = parse_duration(text, 100ms, 1h); });
    line.option("count", "N", "stop after N updates",
                [&](auto text) { count = parse_number<u64>(text, 1); });
    add_control_option(line, control);
    line.parse(arguments);

    for (Snapshot before{control}; count != 0 && wait_for_next_screen(interval); --count) {
        Snapshot now{control};
        const std::string screen = screen_for(before, now);
        winsize size{};
        ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
        fmt::print("{}", size.ws_row != 0 ? redrawing(screen, size) : screen + '\n');
        check(std::fflush(stdout), "cannot write standard output");
        before = std::move(now);
    }
}

}  // namespace surplus::commands

#include <fmt/format.h>
#include <poll.h>
#include <sys/ioctl.h>

#include "app/commands.hpp"
#include "app/control_client.hpp"
#include "os/clock.hpp"
#include "os/event_loop.hpp"
#include "os/keyboard.hpp"
#include "os/signals.hpp"
#include "os/text.hpp"
#include "tools/screens/screens.hpp"

namespace surplus::commands {
namespace {

Snapshot take_snapshot(const ControlClient& client) {
    return {client.ask({"status"}), client.show("nodes"), client.show("counters"),
            client.show("paths", Snapshot::most_paths), steady_now()};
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

/// Returns false if the user wants to quit. The terminal's mode is changed only during this wait,
/// and restored before a signal ends or stops the program.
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
    ControlClient client{line};
    line.parse(arguments);

    for (Snapshot before = take_snapshot(client); count != 0 && wait_for_next_screen(interval);
         --count) {
        Snapshot now = take_snapshot(client);
        const std::string screen = format_top(before, now);
        winsize size{};
        ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
        fmt::print("{}", size.ws_row != 0 ? redrawing(screen, size) : screen + '\n');
        check(std::fflush(stdout), "cannot write standard output");
        before = std::move(now);
    }
}

}  // namespace surplus::commands

#include "app/trace_client.hpp"

#include <thread>

#include "control/config/config_values.hpp"
#include "os/clock.hpp"
#include "os/log.hpp"
#include "os/signals.hpp"

namespace surplus {

using namespace std::chrono_literals;

CommandLine& TraceClient::add_flags(CommandLine& line) {
    const auto term = [&](std::string_view key, std::string_view value, std::string_view help,
                          auto validate) {
        line.option(key, value, help, [=, this](std::string_view text) {
            validate(text);
            start_.push_back(fmt::format("{}={}", key, text));
        });
    };
    term("port", "NAME", "only frames on this port", trim);
    term("host", "PREFIX", "only packets from or to these addresses", parse_prefix);
    term("udp-port", "N[-M]", "only UDP from or to these ports, without IP fragments",
         parse_port_range);
    line.option("duration", "TIME", "stop after this long",
                [this](auto text) { duration_ = parse_duration(text, 1ms, 24h * 365); });
    return line;
}

void TraceClient::run(const std::function<bool(const Json&)>& take) {
    Signals signals{SIGINT, SIGTERM};
    const auto ticket = control.ask(start_).get<std::string>();
    log("waiting for packets");
    const TimePoint start = steady_now();
    for (std::optional<TimePoint> ended;;) {
        if (!ended && (signals.take() != 0 || steady_now() - start >= duration_)) {
            ended = steady_now();
        }
        const Json events = control.ask({"trace", "read", ticket});
        // After the end, fetch the events that are left. Even a full ring takes less than 2 s.
        if (!take(events) || (ended && (events.empty() || steady_now() - *ended > 2s))) {
            break;
        }
        if (events.empty()) {
            std::this_thread::sleep_for(10ms);
        }
    }
    control.ask({"trace", "stop", ticket});
}

}  // namespace surplus

#include <map>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/commands.hpp"
#include "app/trace_client.hpp"
#include "control/trace_control.hpp"
#include "os/clock.hpp"
#include "os/log.hpp"
#include "os/text.hpp"

namespace surplus::commands {
namespace {

using Steps = std::vector<Json>;

std::string summary_of(Bytes frame) {
    const Headers headers = walk_ethernet(frame);
    if (!headers.is_ip()) {
        return headers.form == Form::not_ip ? "not IP" : "unparsed";
    }
    if (headers.has_udp_header()) {
        return "UDP " + to_string(flow_of(frame, headers));
    }
    const Flow flow = addresses_of(frame, headers);
    return fmt::format("protocol {} {} > {}{}", headers.protocol, to_string(flow.source_address()),
                       to_string(flow.destination_address()),
                       headers.form == Form::whole ? "" : ", an IP fragment");
}

bool has_left(const Steps& steps) {
    return steps.back()["event"] == "sent" || steps.back()["event"] == "dropped";
}

std::string step_as_text(const Json& step) {
    std::string line =
        step.contains("node")   ? step["node"].get<std::string>()
        : step.contains("note") ? "  " + step["note"].get<std::string>()
        : step.contains("reason")
            ? "dropped: " + step["reason"].get<std::string>()
            : fmt::format("{} on {}, {} bytes", step["event"].get<std::string>(),
                          step["port"].get<std::string>(), step["length"].get<u32>());
    if (step.contains("findings")) {
        line +=
            fmt::format(" ({})", fmt::join(step["findings"].get<std::vector<std::string>>(), " "));
    }
    return printable(line);
}

void print_packet(u32 number, Steps& steps, bool json) {
    const std::string summary = summary_of(frame_of(steps.front()));
    if (json) {
        std::ranges::for_each(steps, [](Json& step) { step.erase("packet"); });
        fmt::print("{}\n", to_line({{"packet", number}, {"summary", summary}, {"steps", steps}}));
        return;
    }
    fmt::print("packet {}: {}\n", number, summary);
    const auto start = steps.front()["time_ns"].get<double>();
    for (const Json& step : steps) {
        fmt::print("  {:>10.1f} us  worker {}  {}\n",
                   (step["time_ns"].get<double>() - start) / 1000, step["worker"].get<u32>(),
                   step_as_text(step));
    }
    fmt::print("{}\n", has_left(steps)
                           ? ""
                           : "                 it ended in that node, or still waits there\n");
}

}  // namespace

void trace(Arguments arguments) {
    using namespace std::chrono_literals;
    bool json = false;
    CommandLine line{
        "trace [COUNT] [options]",
        "Follows the next packets that a running instance receives (10 by default), node by\n"
        "node. It says why a packet is dropped, and why an endpoint leaves a datagram alone.",
        "  surplus trace\n"
        "  surplus trace 3 --host 192.0.2.7 --udp-port 53\n"};
    line.flag("json", json, "print one JSON line for each packet");
    TraceClient client{line};
    const std::vector<std::string> operands = line.parse(arguments, 0, 1);
    const u32 count =
        operands.empty() ? 10 : parse_number<u32>(operands.front(), 1, TraceControl::max_packets);
    client.trace(count);

    struct Followed {
        Steps steps;
        TimePoint last_heard;
    };
    std::map<u32, Followed> open;
    std::vector<bool> printed(count + 1);
    // A packet that has not left may wait for a neighbour or for a peer's answer.
    const auto print_settled = [&](TimePoint now) {
        std::erase_if(open, [&](auto& entry) {
            Followed& packet = open[entry.first];
            std::ranges::stable_sort(packet.steps, {},
                                     [](const Json& step) { return step["time_ns"].get<u64>(); });
            if (now - packet.last_heard < (has_left(packet.steps) ? 20ms : 500ms)) {
                return false;
            }
            print_packet(entry.first, packet.steps, json);
            printed[entry.first] = true;
            return true;
        });
        std::fflush(stdout);
    };
    client.run([&](const Json& events) {
        for (const Json& event : events) {
            if (const auto number = event["packet"].get<u32>(); !printed.at(number)) {
                open[number].steps.push_back(event);
                open[number].last_heard = steady_now();
            }
        }
        if (events.empty()) {
            print_settled(steady_now());
        }
        return std::ranges::count(printed, true) < count;
    });
    print_settled(never);
}

}  // namespace surplus::commands

#include <boost/algorithm/hex.hpp>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "os/clock.hpp"
#include "os/log.hpp"
#include "protocol/ip/headers.hpp"
#include "tools/screens/screens.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;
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

std::vector<u8> frame_of(const Json& event) {
    std::vector<u8> frame;
    boost::algorithm::unhex(event.value("frame", ""), std::back_inserter(frame));
    return frame;
}

bool TraceScreen::take(const Json& events) {
    for (const Json& event : events) {
        if (const auto number = event["packet"].get<u32>(); !printed_.at(number)) {
            open_[number].steps.push_back(event);
            open_[number].last_heard = steady_now();
        }
    }
    if (events.empty()) {
        print_settled(steady_now());
    }
    return std::ranges::count(printed_, false) > 1;  // packets are numbered from 1
}

void TraceScreen::print_settled(TimePoint now) {
    for (auto& [number, packet] : open_) {
        std::ranges::stable_sort(packet.steps, {},
                                 [](const Json& step) { return step["time_ns"].get<u64>(); });
        // A packet that has not left may be waiting for a neighbour or for a peer's answer.
        if (now - packet.last_heard >= (has_left(packet.steps) ? 20ms : 500ms)) {
            print_packet(number, packet.steps, json_);
            printed_[number] = true;
        }
    }
    std::erase_if(open_, [&](const auto& entry) { return printed_[entry.first]; });
    std::fflush(stdout);
}

}  // namespace surplus

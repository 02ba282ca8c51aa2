#include "app/commands.hpp"
#include "app/trace_client.hpp"
#include "drivers/capture/capture_writer.hpp"
#include "os/clock.hpp"
#include "os/log.hpp"
#include "os/text.hpp"
#include "tools/screens/screens.hpp"

namespace surplus::commands {

void capture(Arguments arguments) {
    u64 count = UINT64_MAX;
    CommandLine line{
        "capture FILE [options]",
        "Writes the frames that a running instance receives and sends to a pcapng file, or with\n"
        "- to standard output, until it is interrupted.",
        "  surplus capture wan.pcapng --port wan --count 1000\n"
        "  surplus capture - --udp-port 1812 | surplus inspect -\n"};
    line.option("count", "N", "stop after N frames",
                [&](auto text) { count = parse_number<u64>(text, 1); });
    TraceClient client{line};
    const std::string path = line.parse(arguments, 1, 1).front();

    std::vector<std::string> ports;
    for (const Json& port : client.control.show("ports")) {
        ports.push_back(port["name"].get<std::string>());
    }
    const auto missed = [&] {
        return client.control.show("counters")["capture_missed"].get<u64>();
    };
    const u64 missed_before = missed();
    std::optional<PcapngWriter> writer;  // a refused capture leaves the file alone
    u64 written = 0;
    std::optional<TimePoint> epoch;  // when the instance's clock began
    client.run([&](const Json& events) {
        if (!writer) {
            writer.emplace(path, ports);
        }
        for (size_t i = 0; i < events.size() && written < count; ++i, ++written) {
            const Json& event = events[i];
            const Duration time{event["time_ns"].get<Duration::rep>()};
            epoch = epoch.value_or(system_now() - time);
            const auto port = std::ranges::find(ports, event["port"].get<std::string>());
            writer->write(frame_of(event), *epoch + time, static_cast<u32>(port - ports.begin()),
                          event["event"] == "sent");
        }
        writer->flush();
        return written < count;
    });
    log("{} frames captured, {} missed", written, missed() - missed_before);
}

}  // namespace surplus::commands

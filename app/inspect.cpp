#include "tools/inspect/inspect.hpp"

#include "app/commands.hpp"
#include "control/options/options.hpp"
#include "os/random.hpp"

namespace surplus::commands {

void inspect(Arguments arguments) {
    bool json = false;
    ReceiverOptions options{{.hash_seed = random_value<u64>()}};
    CommandLine line{
        "inspect FILE [--json]",
        "Says what a conforming receiver does with each UDP frame of a capture. FILE is\n"
        "pcap or pcapng, plain or in gzip, zstd, lz4, xz or bzip2, or - for standard input.\n"
        "Timeouts follow the capture's own timestamps.",
        "  surplus inspect sample.pcap\n"
        "  tcpdump -U -w - udp | surplus inspect - --json\n"};
    line.flag("json", json, "print one JSON line for each frame, and no summary");
    Keys keys;
    add_receiver_keys(keys, options);
    for (const Key& key : keys.all()) {
        key.repeats == Key::Repeats::no ? line.option(key.name, key.value, key.help(), key.apply)
                                        : line.repeated(key.name, key.value, key.help(), key.apply);
    }
    const std::string path = line.parse(arguments, 1, 1).front();
    inspect_capture(path, options, json);
}

}  // namespace surplus::commands

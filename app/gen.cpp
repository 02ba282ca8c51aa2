#include <algorithm>

#include "app/commands.hpp"
#include "control/config/config_values.hpp"
#include "drivers/capture/capture_writer.hpp"
#include "protocol/udp_options/probing.hpp"
#include "tools/traffic/traffic.hpp"

namespace surplus::commands {
namespace {

using namespace std::chrono_literals;

constexpr std::array<Experiment, 1> sample_experiment{{{.id = 0x1234}}};

void add_option(Recipe& recipe, std::string_view name) {
    Options& options = recipe.options.options;
    switch (
        choose("option", name,
               {"none", "ocs", "apc", "mds", "mrds", "req", "res", "time", "exp", "min-pmtu"})) {
    case 0: break;
    case 1: recipe.ocs = true; break;
    case 2: options.apc = 0; break;
    case 3: options.mds = 1472; break;
    case 4: options.mrds = own_mrds; break;
    case 5: options.req = 1; break;
    case 6: options.res = 2; break;
    case 7: options.time = {1000, 900}; break;
    case 8: recipe.options.experiments = sample_experiment; break;
    default: recipe.min_pmtu = 9000;
    }
}

Recipe with_options(Recipe recipe, std::string_view names) {
    for (const std::string_view name : split(names, ',')) {
        add_option(recipe, name);
    }
    return recipe;
}

/// A little of everything: each option, FRAG, and each fault.
std::vector<Recipe> sample_recipes() {
    const Recipe ipv4{.data_size = 100};
    const Recipe ipv6{.family = Family::ipv6, .data_size = 333};
    std::vector<Recipe> all{
        ipv4,
        with_options(ipv4, "apc"),
        with_options(ipv6, "apc,mds,mrds,req,res,time,exp"),
        with_options(ipv6, "min-pmtu"),
        with_options({.data_size = 4000}, "apc"),
        with_options({.family = Family::ipv6, .data_size = 2000}, "time"),
    };
    for (size_t fault = 1; fault < fault_names.size(); ++fault) {
        all.push_back(with_options({.data_size = 200, .fault = static_cast<Fault>(fault)}, "apc"));
    }
    return all;
}

/// What the flags ask for. Datagrams take the families, sizes and faults in turn.
struct Order {
    Recipe base{.data_size = 18};
    std::vector<Family> families{};
    std::vector<size_t> data_sizes{};
    std::vector<size_t> frame_sizes{};
    std::vector<Fault> faults{};
    size_t fault_interval = 1;
    bool is_sample = true;

    Recipe recipe(size_t index) const {
        if (is_sample) {
            static const std::vector<Recipe> sample = sample_recipes();
            return sample[index % sample.size()];
        }
        Recipe next = base;
        next.family = base.min_pmtu ? Family::ipv6 : Family::ipv4;
        if (!families.empty()) {
            next.family = families[index % families.size()];
        }
        if (!faults.empty() && (index + 1) % fault_interval == 0) {
            next.fault = faults[index / fault_interval % faults.size()];
        }
        const size_t turn = index / std::max<size_t>(families.size(), 1);
        if (!frame_sizes.empty()) {
            next.fill_frame(frame_sizes[turn % frame_sizes.size()]);
        } else if (!data_sizes.empty()) {
            next.data_size = data_sizes[turn % data_sizes.size()];
        }
        next.check();
        return next;
    }
};

void add_shaping_options(CommandLine& line, Order& order) {
    const auto each = [&](auto name, auto value, auto help, auto take) {
        line.repeated(name, value, help, [&order, take](std::string_view list) {
            order.is_sample = false;
            std::ranges::for_each(split(list, ','), take);
        });
    };
    each("options", "LIST", "from none, ocs, apc, mds, mrds, req, res, time, exp, min-pmtu",
         [&](auto name) { add_option(order.base, name); });
    each("size", "LIST", "bytes of payload (default 18)",
         [&](auto text) { order.data_sizes.push_back(parse_number<u16>(text)); });
    each("frame-size", "LIST", "instead of --size: bytes of frame, without FCS",
         [&](auto text) { order.frame_sizes.push_back(parse_number<u16>(text)); });
    each("ip", "LIST", "IP versions, 4 or 6 (default 4; 6 with min-pmtu)",
         [&](auto text) { order.families.push_back(parse_family(text)); });
    each("mtu", "BYTES", "split larger datagrams into FRAG pieces (default 1500)",
         [&](auto text) { order.base.mtu = parse_mtu(text); });
    each("vlan", "ID", "give the frames this VLAN tag",
         [&](auto text) { order.base.vlan = parse_number<u16>(text, 0, 4095); });
    each("fault", "LIST", "from udp, ocs, apc, unsafe, malformed, lost, duplicate, overlap",
         [&](auto name) {
             order.faults.push_back(static_cast<Fault>(choose("fault", name, fault_names)));
         });
    line.option("fault-every", "N", "put a fault in every Nth datagram only (default 1)",
                [&](auto text) { order.fault_interval = parse_number<u32>(text, 1); });
}

}  // namespace

void gen(Arguments arguments) {
    Order order;
    std::optional<u32> count;
    std::optional<u32> flows;
    u64 seed = 1;
    CommandLine line{
        "gen FILE [options]",
        "Writes UDP traffic to a pcap file, or to standard output for -. By default it writes\na "
        "sample that has every option and every fault.",
        "  surplus gen sample.pcap\n"
        "  surplus gen load.pcap --options apc --frame-size 64,594,1514 --flows 1024\n"
        "  surplus gen - --size 9000 --fault lost --fault-every 10 --count 100 | surplus inspect "
        "-\n"};
    line.option("count", "N",
                "datagrams (default: 16, or one for each flow; one of each in the sample)",
                [&](auto text) { count = parse_number<u32>(text); });
    line.option("flows", "N", "the number of flows, which take turns (default 1)",
                [&](auto text) { flows = parse_number<u32>(text, 1); });
    line.option("seed", "N", "the seed of the random payloads (default 1)",
                [&](auto text) { seed = parse_number<u64>(text); });
    add_shaping_options(line, order);
    const std::string path = line.parse(arguments, 1, 1).front();

    const size_t total =
        count.value_or(flows.value_or(order.is_sample ? sample_recipes().size() : 16));
    for (size_t index = 0; index < total; ++index) {
        order.recipe(index);  // a mistake shows before the file is touched
    }
    CaptureWriter writer{path};
    TrafficMaker maker{seed};
    TimePoint time{1'700'000'000s};
    bool writable = true;
    for (size_t index = 0; index < total && writable; ++index) {
        for (const auto& frame :
             maker.make(order.recipe(index), static_cast<u32>(index % flows.value_or(1)))) {
            writable = writer.write(frame, time += 10us);
        }
    }
    writer.flush();
}

}  // namespace surplus::commands

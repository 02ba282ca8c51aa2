// Runs the benchmark, or with --port the tester. The tester takes all of the flags.
#include "tools/bench/bench.hpp"

#include <charconv>

#include <fmt/format.h>

#include "app/commands.hpp"
#include "control/config/config_values.hpp"
#include "tools/tester/plan.hpp"

namespace surplus::commands {
namespace {

using namespace std::chrono_literals;

double parse_bit_rate(std::string_view text) {
    return static_cast<double>(parse_rate(text, 1000, 1'600'000'000'000));
}

/// `text` without its unit, if it ends in one of `units`.
std::optional<std::string_view> before_unit(std::string_view text,
                                            std::initializer_list<std::string_view> units) {
    for (const std::string_view unit : units) {
        if (lower_case(text).ends_with(unit)) {
            return text.substr(0, text.size() - unit.size());
        }
    }
    return std::nullopt;
}

std::optional<std::string_view> before_bits(std::string_view text) {
    if (text.ends_with("B/s") || text.ends_with("Bps")) {
        throw UsageError{fmt::format("'{}' is in bytes: give bits, as in 100Mbit", text)};
    }
    return before_unit(text, {"bit/s", "bit", "bps", "b/s"});
}

/// "0.5%", or the same without the sign.
double parse_percentage(std::string_view text) {
    const std::string_view digits = trim(before_unit(text, {"%"}).value_or(text));
    double percent = 0;
    const auto [rest, error] = std::from_chars(digits.begin(), digits.end(), percent);
    if (error != std::errc{} || rest != digits.end() || !(percent >= 0) || percent > 100) {
        throw UsageError{fmt::format("'{}' is not a percentage from 0% to 100%", text)};
    }
    return percent / 100;
}

OfferedRate parse_offered_rate(std::string_view text) {
    using Unit = OfferedRate::Unit;
    if (text.ends_with('%')) {
        const double share = parse_percentage(text);
        if (share == 0) {
            throw UsageError{"a rate of 0% sends nothing"};
        }
        return {share, Unit::share_of_link};
    }
    if (const auto bits = before_bits(text)) {
        return {parse_bit_rate(*bits), Unit::bits};
    }
    return {static_cast<double>(
                parse_rate(before_unit(text, {"pps", "fps"}).value_or(text), 1, 1'000'000'000)),
            Unit::frames};
}

std::vector<size_t> parse_frame_sizes(std::string_view text) {
    return lower_case(text) == "imix"
               ? std::vector<size_t>{60, 590, 60, 60, 590, 60, 1514, 60, 590, 60, 60, 590}
               : std::vector{parse_number<size_t>(text, 42, 9014)};
}

/// Adds a flag that takes a value for the first port, and optionally one for the last.
template <class T>
void add_for_each_end(CommandLine& line, TesterPlan& plan, std::string_view name,
                      std::string_view value, std::string_view help,
                      std::optional<T> TesterEnd::* field, auto parse) {
    line.option(name, fmt::format("{0}[,{0}]", value), help,
                [&plan, field, parse](std::string_view text) {
                    const std::vector<std::string_view> parts = split(text, ',');
                    if (parts.empty() || parts.size() > plan.ends.size()) {
                        throw UsageError{"give one value, or one for each of two ports"};
                    }
                    for (size_t end = 0; end < parts.size(); ++end) {
                        plan.ends[end].*field = parse(parts[end]);
                    }
                });
}

void add_tester_flags(CommandLine& line, TesterPlan& plan) {
    line.repeated("port", "SPEC", "a port that leads to the device under test. Give one or two",
                  [&](std::string_view text) {
                      const size_t name_end =
                          text.find('=') < text.find(':') ? text.find('=') + 1 : 0;
                      plan.ports.emplace_back(text.substr(name_end));
                  });
    line.option("count", "N", "frames to send, in each direction",
                [&](auto text) { plan.count = parse_number<u64>(text, 1, u64{1} << 46); });
    line.flag("bidirectional", plan.is_bidirectional,
              "send from the last port to the first as well");
    line.option("source", "IP", "the tester's address on the first port",
                [&](auto text) { plan.ends[0].address = parse_ip(text); });
    line.option("destination", "IP", "its address on the last port",
                [&](auto text) { plan.ends[1].address = parse_ip(text); });
    add_for_each_end(line, plan, "gateway", "IP",
                     "the address of a router under test, on each port", &TesterEnd::gateway,
                     [](auto text) { return parse_ip(text); });
    add_for_each_end(line, plan, "mac", "MAC", "the router's MAC address, instead of --gateway",
                     &TesterEnd::next_hop, [](auto text) {
                         const std::optional<Mac> mac = parse_mac(text);
                         if (!mac) {
                             throw UsageError{fmt::format("'{}' is not a MAC address", text)};
                         }
                         return mac;
                     });
    line.option("vlan", "ID[,ID]", "the VLAN of both ports, or of each; 0 is untagged",
                [&](std::string_view text) {
                    const size_t comma = text.find(',');
                    const std::array each{text.substr(0, comma), text.substr(comma + 1)};
                    for (size_t end = 0; end < each.size(); ++end) {
                        const auto id = parse_number<u16>(trim(each[end]), 0, 4094);
                        plan.ends[end].vlan = id != 0 ? std::optional{id} : std::nullopt;
                    }
                });
    line.option("replay", "FILE",
                "send the frames of a capture: once, or for --count or --duration",
                [&](auto text) { plan.replay = text; });
    line.flag("search", plan.searches, "find the greatest rate for each size, as RFC 2544 does");
    line.option("loss", "PERCENT",
                "the loss that is allowed (default 0%). A search finds the rate for no loss and "
                "for this loss (default 0.1%)",
                [&](auto text) { plan.allowed_loss = parse_percentage(text); });
    line.option("wait", "TIME",
                "how long to wait for missing frames (default 2s; a search goes by the latency)",
                [&](auto text) { plan.wait = parse_duration(text, 1ms, 1min); });
    line.flag("no-learning", plan.skips_learning,
              "send no learning frames, and do not wait for the device to forward");
    line.option("learn-timeout", "TIME",
                "how long the device may take to answer and to begin forwarding (default 60s)",
                [&](auto text) { plan.learn_timeout = parse_duration(text, 100ms, 1h); });
    line.option("settle", "TIME",
                "the pause after the learning frames (default 2s; in a search with trials under "
                "60s, less after the first)",
                [&](auto text) { plan.settle = parse_duration(text, 1ms, 1min); });
    line.option("rest", "TIME",
                "the pause between the trials of a search (default 5s; less for trials under 60s)",
                [&](auto text) { plan.rest = parse_duration(text, 1ms, 1h); });
    line.option("link-speed", "BITS",
                "the link's speed, such as 10G (default: what the port reports)", [&](auto text) {
                    plan.link_bits_per_second = parse_bit_rate(before_bits(text).value_or(text));
                });
    line.option("report", "FILE", "also write the results as one HTML page, with plots",
                [&](auto text) { plan.report = text; });
}

void check_bench_flags(const TesterPlan& plan) {
    const auto& [first, last] = plan.ends;
    const auto refuse_if = [](bool is_wrong, const char* why) {
        if (is_wrong) {
            throw UsageError{why};
        }
    };
    const bool has_addresses =
        first.address || last.address || first.gateway || first.vlan || last.vlan;
    refuse_if(plan.ports.size() > 2, "--port: there can be two");
    refuse_if(plan.ports.empty() &&
                  (has_addresses || plan.count || plan.replay || plan.report || plan.searches ||
                   plan.is_bidirectional || plan.allowed_loss || plan.wait || plan.settle ||
                   plan.rest || plan.learn_timeout || plan.skips_learning ||
                   (plan.rate && plan.rate->unit == OfferedRate::Unit::share_of_link)),
              "those flags test another device: give --port");
    refuse_if(
        first.address.has_value() != last.address.has_value() || (first.gateway && !first.address),
        "give both --source and --destination");
    for (const auto& address : {last.address, first.gateway, last.gateway}) {
        refuse_if(address && address->family != first.address->family,
                  "the addresses are of different IP versions");
    }
    refuse_if(
        plan.is_bidirectional && (first.gateway || first.next_hop) && !last.gateway &&
            !last.next_hop,
        "--bidirectional through a router needs its address on both ports, as in --gateway IP,IP");
    refuse_if(plan.is_bidirectional && plan.ports.size() == 1, "--bidirectional needs two ports");
    refuse_if(plan.replay && (has_addresses || plan.is_bidirectional || !plan.sizes.empty()),
              "--replay sends the frames as they are: of addresses, sizes and directions it takes "
              "only --mac");
    refuse_if(plan.searches && plan.count,
              "--search has trials of --duration, and takes no --count");
    refuse_if(!plan.searches && plan.rest, "--rest: only --search has several trials");
    refuse_if(plan.skips_learning && plan.settle,
              "--settle: with --no-learning there is nothing to wait for");
    refuse_if(!plan.searches && plan.sizes.size() > 1, "--size: only --search takes a list");
}

}  // namespace

void bench(Arguments arguments) {
    TesterPlan plan;
    plan.eal_arguments = take_eal_arguments(arguments);
    CommandLine line{
        "bench [WORKLOAD] [options] [-- EAL arguments]",
        "Measures surplus with packets replayed from RAM. WORKLOAD is plain (the default), ocs, "
        "apc,\nminpmtu, frag, endpoint, endpoint-in, router or mix. With --port it tests another "
        "device\n"
        "instead: it sends that traffic on the first port, and checks what arrives on the last.\n"
        "The options from --port on apply only to such a test.",
        "  surplus bench apc --size 1514\n"
        "  surplus bench mix --size imix --workers 2 --json\n"
        "  surplus bench --port iface:eth0 --port iface:eth1 --rate 100Mbit --count 100000\n"
        "  surplus bench --port iface:eth0 --port iface:eth1 --search --report device.html\n"};
    const auto choose_workload = [&](std::string_view name) {
        plan.workload = &choose_entry("workload", name, workloads());
    };
    line.option("workload", "NAME", "the same as WORKLOAD", choose_workload);
    line.option(
        "size", "BYTES|imix",
        "the frame size without FCS, or for --search a list of sizes (default: the workload's)",
        [&](auto text) {
            std::ranges::transform(split(text, ','), std::back_inserter(plan.sizes),
                                   parse_frame_sizes);
        });
    line.option("flows", "N", "the number of flows (default 1024)",
                [&](auto text) { plan.flows = parse_number<u32>(text, 1, 1'000'000); });
    line.option("rate", "RATE",
                "frames per second, such as 2.5M; bits per second, such as 100Mbit; or a share of "
                "the link, such as 50% (default: as fast as possible)",
                [&](auto text) { plan.rate = parse_offered_rate(text); });
    line.option("duration", "TIME",
                "the length of the run, or of each trial of a search (default 3s)",
                [&](auto text) { plan.duration = parse_duration(text, 10ms, 24h); });
    for (const std::string key : {"workers", "burst"}) {
        line.option(key, "N", "as for run",
                    [&plan, key](auto text) { plan.settings.push_back({key, std::string{text}}); });
    }
    line.flag("json", plan.json, "print only the result, as JSON");
    add_tester_flags(line, plan);
    std::ranges::for_each(line.parse(arguments, 0, 1), choose_workload);
    check_bench_flags(plan);
    if (plan.sizes.empty()) {
        // The sizes of RFC 2544 §9.1, without the FCS.
        plan.sizes = plan.searches && !plan.replay
                         ? decltype(plan.sizes){{60}, {124}, {252}, {508}, {1020}, {1276}, {1514}}
                         : decltype(plan.sizes){{plan.workload->default_size}};
    }
    if (plan.ports.empty()) {
        return run_benchmark({LoadPlan{plan}, plan.sizes.front(), plan.ends[0].next_hop});
    }
    test_device(plan);
}

}  // namespace surplus::commands

// Each key is both a flag of `run` and a key of its configuration file.
#include <algorithm>

#include <fmt/core.h>

#include "control/config.hpp"
#include "control/config_values.hpp"
#include "control/endpoint/endpoint_config.hpp"
#include "os/log.hpp"
#include "pipeline/burst.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;
using Value = std::string_view;

void add_port(Config& config, Value text) {
    constexpr size_t longest_name = 64;
    const auto [name, spec] = split_pair(text, '=', "NAME=SPEC");
    if (name.find(':') != name.npos) {
        throw UsageError{fmt::format("'{}' is not of the form NAME=SPEC", text)};
    }
    if (name.size() > longest_name || config.ports.size() == max_ports) {
        throw UsageError{fmt::format("there can be {} ports, with names of up to {} bytes",
                                     max_ports, longest_name)};
    }
    PortSpec port = PortSpec::parse(std::string{name}, spec, config.ports.size());
    if (!port.device.empty() &&
        std::ranges::count(config.ports, port.device, &PortSpec::device) != 0) {
        throw UsageError{fmt::format("{} is already another port", port.device)};
    }
    port.is_in_wire = config.mode == Mode::wire;
    config.ports.push_back(std::move(port));
}

void set_mtu(Config& config, Value text) {
    const auto [name, bytes] = split_pair(text, '=', "NAME=BYTES");
    const PortId port = config.port_id(name);
    const u16 mtu = config.ports[port].mtu.emplace(parse_mtu(bytes));
    for (const RouterInterface& interface : config.router.interfaces) {
        if (interface.port == port) {
            interface.check_mtu(mtu);
        }
    }
}

void set_mac(Config& config, Value text) {
    const auto [name, address] = split_pair(text, '=', "NAME=MAC");
    const std::optional<Mac> mac = parse_mac(address);
    if (!mac || is_group(*mac) || *mac == Mac{}) {
        throw UsageError{
            fmt::format("'{}' is not a unicast MAC address, such as 02:00:00:00:00:01", address)};
    }
    config.ports[config.port_id(name)].mac = mac;
}

RouterConfig& router_of(Config& config) {
    if (config.mode != Mode::router) {
        throw UsageError{"this is for mode = router"};
    }
    return config.router;
}

void add_address(Config& config, Value text) {
    const auto [name, cidr] = split_pair(text, '=', "NAME[.VLAN]=CIDR");
    const size_t dot =
        std::ranges::count(config.ports, name, &PortSpec::name) != 0 ? name.npos : name.rfind('.');
    const PortId port = config.port_id(name.substr(0, dot));
    const u16 vlan = dot == name.npos ? 0 : parse_number<u16>(name.substr(dot + 1), 1, 4094);
    const Prefix address = parse_prefix(cidr);
    if (cidr.find('/') == cidr.npos) {
        throw UsageError{
            fmt::format("{} needs the length of its subnet, such as /24 or /64", cidr)};
    }
    const std::string canonical =
        config.ports[port].name + (vlan != 0 ? fmt::format(".{}", vlan) : "");
    router_of(config).add_address(canonical, port, vlan, address);
}

void set_bypass(Config& config, Value text) {
    if (!parse_switch(text)) {
        return;
    }
    const auto on_interface = [](const PortSpec& port) {
        return port.kind == PortSpec::Kind::interface;
    };
    if (config.mode != Mode::wire || !std::ranges::all_of(config.ports, on_interface)) {
        throw UsageError{"bypass needs a wire whose ports are all iface: ports"};
    }
    for (size_t port = 0; (port | 1) < config.ports.size(); ++port) {
        config.ports[port].bypass_to = config.ports[port ^ 1].device;
    }
}

void add_verdicts(Config& config, Value text) {
    std::vector<std::string_view> names;
    std::vector<Finding> faults;
    for (size_t i = 0; i < finding_table.size(); ++i) {
        if (finding_table[i].effect != Effect::none) {
            names.push_back(finding_table[i].name);
            faults.push_back(static_cast<Finding>(i));
        }
    }
    for (const std::string_view word : split(text, ',')) {
        config.policy.drop |= faults[choose("verdict", word, names)];
    }
}

size_t parse_reassembly_memory(Value text) {
    return parse_size(text, ReassemblyLimits::least_memory, size_t{16} << 30);
}

void set_probe_timer(Config& config, Value text) {
    const Duration given = parse_duration(text, 1ms, 1h);
    if (given < 1s) {
        log("the probe timer is raised to 1s, the least that RFC 8899 allows");
    }
    config.paths.timers.probe_timer = given;
}

void set_metrics(Config& config, Value text) {
    const size_t colon = text.rfind(':');
    std::string_view host = colon == text.npos || colon == 0 ? "127.0.0.1" : text.substr(0, colon);
    if (host.starts_with('[') && host.ends_with(']')) {
        host = host.substr(1, host.size() - 2);
    }
    const std::optional<Address> address = Address::parse(host == "localhost" ? "127.0.0.1" : host);
    if (!address) {
        throw UsageError{
            fmt::format("'{}' is not a port, or an address and a port such as [::]:9868", text)};
    }
    config.metrics.emplace(*address, parse_number<u16>(text.substr(colon + 1), 1));
}

using enum ConfigKey::Repeats;

constexpr std::array keys = std::to_array<ConfigKey>({
    {"mode", "wire|router", no,
     "a wire (the default) joins the first port to the second, the third to the fourth",
     [](Config& c, Value v) { c.mode = static_cast<Mode>(choose("mode", v, {"wire", "router"})); }},
    {"port", "NAME=SPEC", for_each_name,
     "iface:IF, pci:ADDRESS, pcap:rx=FILE,tx=FILE, memif:SOCKET, vhost:SOCKET, tap:IF or "
     "dpdk:DEVARGS",
     add_port},
    {"address", "NAME[.VLAN]=CIDR", yes, "a router's address, on a port or on one VLAN of it",
     add_address},
    {"mtu", "NAME=BYTES", for_each_name, "a port's IP MTU (default: the interface's, or 1500)",
     set_mtu},
    {"mac", "NAME=MAC", for_each_name,
     "a port's own MAC address, which a router uses (default: the device's)", set_mac},
    {"route", "PREFIX=NEXTHOP", yes, "a static route; several next hops share its traffic",
     [](Config& c, Value v) { router_of(c).add_route(v); }},
    {"route-file", "FILE", yes, "a file with one route on each line",
     [](Config& c, Value v) { router_of(c).add_route_file(std::string{v}); }},
    {"neighbor", "IP=MAC", yes, "a static neighbour",
     [](Config& c, Value v) { router_of(c).add_neighbor(v); }},
    {"mss-clamp", "on|off", no,
     "lower the MSS of TCP to what a router's ports and an endpoint rule's paths carry (default "
     "off)",
     [](Config& c, Value v) { c.clamps_mss = parse_switch(v); }},
    {"icmp-rate", "N", no, "a router's ICMP errors a second, of each kind (default 1000)",
     [](Config& c, Value v) {
         router_of(c).icmp_per_second = parse_number<u32>(v, 1, 10'000'000);
     }},
    {"answer-probes", "on|off", no,
     "answer REQ and MinPMTU's R flag at a router's addresses (default off)",
     [](Config& c, Value v) {
         router_of(c);
         c.policy.answers_probes = parse_switch(v);
     }},
    {"min-pmtu", "on|off", no, "lower the IPv6 MinPMTU option to the egress MTU (default on)",
     [](Config& c, Value v) { c.policy.lowers_min_pmtu = parse_switch(v); }},
    {"drop", "VERDICT", yes, "drop frames with this finding, such as ocs_bad or apc_bad",
     add_verdicts},
    {"endpoint", "RULE", yes,
     "act for the hosts behind a port. RULE has inside=NAME, local=PREFIX and remote=PREFIX; also "
     "ports=N[-M], "
     "peer=discover|known|always, apc=off|on|require, oversize=frag|ptb, quic=pass|carry",
     add_endpoint},
    {"endpoint-wait", "TIME", no,
     "how long a flow's large datagrams and SYNs wait for the peer (default 300ms)",
     [](Config& c, Value v) { c.endpoint_wait = parse_duration(v, 0s, 10s); }},
    {"endpoint-buffers", "N", no, "frames that may wait so, on each worker (default 4096)",
     [](Config& c, Value v) { c.endpoint_buffers = parse_number<u32>(v, 64, 1 << 20); }},
    {"probe-timer", "TIME", no, "the least wait for a probe's answer (default 1s)",
     set_probe_timer},
    {"confirm-timer", "TIME", no,
     "between checks of a size in use; a busy flow's come sooner (default 4s)",
     [](Config& c, Value v) { c.paths.timers.confirmation_timer = parse_duration(v, 10ms, 24h); }},
    {"raise-timer", "TIME", no, "between searches for a larger size (default 10m)",
     [](Config& c, Value v) { c.paths.timers.raise_timer = parse_duration(v, 10ms, 24h); }},
    {"probe-bandwidth", "RATE", no, "bits a second for all probes together (default 1G)",
     [](Config& c, Value v) {
         c.paths.probe_bits_per_second = parse_rate(v, 1000, 1'000'000'000'000);
     }},
    {"answer-rate", "N", no, "answers a second to all probes together (default 100000)",
     [](Config& c, Value v) { c.answers_per_second = parse_number<u32>(v, 1, 100'000'000); }},
    {"paths", "N", no, "the most paths for each worker (default 131072)",
     [](Config& c, Value v) { c.paths.capacity = parse_number<u32>(v, 1, 1 << 24); }},
    {"path-timeout", "TIME", no, "how long an idle path is remembered (default 10m)",
     [](Config& c, Value v) { c.paths.idle_timeout = parse_duration(v, 1s, 24h); }},
    {"zero-checksum-ports", "N[-M]", yes,
     "destination ports on which IPv6 may have a UDP checksum of zero",
     [](Config& c, Value v) { add_port_range(c.receiver.zero_checksum_ports, v); }},
    {"reassembly-timeout", "TIME", no,
     "how long a datagram's pieces may take; at an endpoint, how long each next one may (default "
     "2s)",
     [](Config& c, Value v) { c.receiver.reassembly.timeout = parse_reassembly_timeout(v); }},
    {"reassembly-memory", "SIZE", no, "the most for each reassembly table (default 256M)",
     [](Config& c, Value v) { c.receiver.reassembly.memory = parse_reassembly_memory(v); }},
    {"reassembly-per-pair", "SIZE", no, "the most for one socket pair (default 4M)",
     [](Config& c, Value v) {
         c.receiver.reassembly.memory_per_pair = parse_reassembly_memory(v);
     }},
    {"bypass", "on|off", no,
     "keep a wire forwarding in the kernel while the process is down (default off)", set_bypass},
    {"workers", "N", no, "forwarding threads (default 1)",
     [](Config& c, Value v) { c.workers = parse_number<unsigned>(v, 1, max_workers); }},
    {"idle", "sleep|poll", no, "what a worker without packets does (default sleep)",
     [](Config& c, Value v) { c.always_poll = choose("value", v, {"sleep", "poll"}) == 1; }},
    {"burst", "N", no, "frames taken from a queue at a time (default 64)",
     [](Config& c, Value v) { c.burst = parse_number<size_t>(v, 1, Burst::max_received); }},
    {"buffers", "N", no, "packet buffers (default: enough for the ports and workers)",
     [](Config& c, Value v) { c.buffers = parse_number<u32>(v, 1024, 1 << 24); }},
    {"control", "SOCKET", no, "the Unix socket for `surplus show`",
     [](Config& c, Value v) { c.control = v; }},
    {"metrics", "[ADDRESS:]PORT", no,
     "serve Prometheus metrics, on loopback unless an address is given (default off)", set_metrics},
});

}  // namespace

std::span<const ConfigKey> config_keys() {
    return keys;
}

}  // namespace surplus

// The keys that belong to no feature.
#include <algorithm>

#include <fmt/core.h>

#include "control/config/config.hpp"
#include "control/config/config_values.hpp"

namespace surplus {
namespace {

using Value = std::string_view;

void add_host_ports(Config& config, PortSpec link) {
    if (!config.ports.empty() || link.kind != PortSpec::Kind::interface ||
        link.driver == PortSpec::Driver::xdp) {
        throw UsageError{
            "a host has one port, of the form NAME=iface:INTERFACE[,INTERFACE...] or "
            "NAME=iface:any"};
    }
    link.is_diverted = true;
    config.ports.push_back(link);
    config.ports.push_back({.name = link.name == "host" ? "kernel" : "host",
                            .kind = PortSpec::Kind::stack,
                            .is_diverted = true});
}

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
    if (config.mode == Mode::host) {
        return add_host_ports(config, std::move(port));
    }
    if (!port.more_interfaces.empty()) {
        throw UsageError{fmt::format(
            "'{}' is not of the form KEY=VALUE, and only a host's port has several interfaces",
            port.more_interfaces.front())};
    }
    if (!port.device.empty() &&
        std::ranges::count(config.ports, port.device, &PortSpec::device) != 0) {
        throw UsageError{fmt::format("{} is already another port", port.device)};
    }
    port.is_in_wire = config.mode == Mode::wire;
    config.ports.push_back(std::move(port));
}

void set_mtu(Config& config, Value text) {
    const auto [name, bytes] = split_pair(text, '=', "NAME=BYTES");
    config.ports[config.port_id(name)].mtu = parse_mtu(bytes);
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

/// Whether a key that leaves work to the kernel is on, and has anything to do. A host needs none.
bool applies(const Config& config, Value key, bool is_on) {
    if (!is_on || config.mode == Mode::host) {
        return false;
    }
    const auto on_interface = [](const PortSpec& port) {
        return port.kind == PortSpec::Kind::interface;
    };
    if (config.mode != Mode::wire || !std::ranges::all_of(config.ports, on_interface)) {
        throw UsageError{fmt::format("{} needs a wire whose ports are all iface: ports", key)};
    }
    return true;
}

void divert_ports(Config& config) {
    if (!applies(config, "offload", config.offload)) {
        return;
    }
    for (PortSpec& port : config.ports) {
        if (port.driver == PortSpec::Driver::xdp) {
            throw UsageError{fmt::format(
                "offload does not use AF_XDP: leave driver=xdp out of port {}", port.name)};
        }
        port.is_diverted = true;
    }
}

void link_bypasses(Config& config) {
    if (!applies(config, "bypass", config.bypass)) {
        return;
    }
    for (const PortId port : config.ports.ids()) {
        if (index_of(partner_of(port)) < config.ports.size()) {
            config.ports[port].bypass_to = config.ports[partner_of(port)].device;
        }
    }
}

void set_metrics(Config& config, Value text) {
    const size_t colon = text.rfind(':');
    const Value host =
        colon == text.npos || colon == 0 ? "127.0.0.1" : unbracketed(text.substr(0, colon));
    const std::optional<Address> address = Address::parse(host == "localhost" ? "127.0.0.1" : host);
    if (!address) {
        throw UsageError{
            fmt::format("'{}' is not a port, or an address and a port such as [::]:9868", text)};
    }
    config.metrics.emplace(*address, parse_number<u16>(text.substr(colon + 1), 1));
}

void check_room(size_t entries) {
    constexpr size_t most = 256;
    if (entries == most) {
        throw UsageError{fmt::format("there can be {} of these", most)};
    }
}

void add_status_client(HttpAccess& access, Value text) {
    for (const Value prefix : split(text, ',')) {
        check_room(access.clients.size());
        access.clients.push_back(parse_prefix(trim(prefix)));
    }
}

void add_status_name(HttpAccess& access, Value text) {
    for (const Value each : split(text, ',')) {
        const Value name = trim(each);
        const auto belongs = [](unsigned char c) {
            return std::isalnum(c) != 0 || c == '.' || c == '-' || c == '_';
        };
        if (name.empty() || !(std::ranges::all_of(name, belongs) || Address::parse(name))) {
            throw UsageError{fmt::format(
                "'{}' is not a host name without a port, such as gateway.example.org", name)};
        }
        check_room(access.names.size());
        access.names.emplace_back(name);
    }
}

}  // namespace

Keys Config::keys() {
    using enum Key::Repeats;
    Keys keys;
    // Other keys refer to what the first two declare.
    keys.choice(
            "mode", mode, {mode_names.begin(), mode_names.end()},
            "how packets are forwarded: a wire joins the first port to the second and the third to "
            "the fourth, a router follows its routes, and a host serves only this machine")
        .set(Key::Change::is_refused);
    keys.add("port", "NAME=SPEC",
             "a port. SPEC is iface:IF, pci:ADDRESS, pcap:rx=FILE,tx=FILE, memif:SOCKET, "
             "vhost:SOCKET, tap:IF or dpdk:DEVARGS",
             [this](Value text) { add_port(*this, text); })
        .set(for_each_name)
        .set(Key::Change::is_refused);
    for (const auto& feature : features) {
        feature->add_keys(keys, *this);
    }
    keys.add("mtu", "NAME=BYTES", "a port's IP MTU", [this](Value text) { set_mtu(*this, text); })
        .set(for_each_name)
        .preset = fmt::format("the interface's, or {}", ethernet_mtu);
    keys.add("mac", "NAME=MAC", "a port's own MAC address, which a router uses",
             [this](Value text) { set_mac(*this, text); })
        .set(for_each_name)
        .preset = "the device's";
    keys.on_off("bypass", bypass, "keep a wire forwarding in the kernel while the process is down")
        .then([this] { link_bypasses(*this); });
    keys.on_off("offload", offload,
                "let the kernel forward the frames that a wire would neither check nor change")
        .then([this] { divert_ports(*this); });
    keys.on_off("mss-clamp", clamps_mss,
                "lower TCP's maximum segment size to fit a router's port MTUs and, under an "
                "endpoint rule, the path MTU");
    keys.number("workers", workers, 1, max_workers, "the number of forwarding threads");
    keys.choice("idle", idle, {"sleep", "poll"}, "what a worker does while no packets arrive");
    keys.number("burst", burst, 1, Burst::max_received,
                "the most frames that are read from a queue at once");
    keys.number("buffers", buffers, 1024, 1 << 24, "the number of packet buffers").preset =
        "enough for the ports and workers";
    keys.add("control", "SOCKET",
             "the Unix socket on which commands such as `surplus show` reach this instance",
             [this](Value text) { control = text; });
    keys.choice("log-level", log_level, {"info", "debug"},
                "debug adds a line for each change to a flow's path")
        .set(Key::Change::takes_effect);
    keys.add("metrics", "[ADDRESS:]PORT",
             "serve the status page and Prometheus metrics, on loopback unless an address is given",
             [this](Value text) { set_metrics(*this, text); })
        .preset = "off";
    keys.add("status-client", "PREFIX",
             "clients, other than loopback, that may see addresses on the status page and at "
             "/metrics/peers",
             [this](Value text) { add_status_client(status_access, text); })
        .set(yes);
    keys.add("status-name", "NAME",
             "a host name under which the status page shows addresses, besides localhost and the "
             "IP address that a request arrives on",
             [this](Value text) { add_status_name(status_access, text); })
        .set(yes);
    return keys;
}

}  // namespace surplus

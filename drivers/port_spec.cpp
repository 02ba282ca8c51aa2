#include "drivers/port_spec.hpp"

#include <fmt/core.h>
#include <rte_pci.h>

#include "drivers/capture/capture_port.hpp"
#include "drivers/ethdev/ethdev_port.hpp"
#include "drivers/host/host_port.hpp"
#include "drivers/host/offload_port.hpp"
#include "drivers/linux/interface_port.hpp"
#include "os/text.hpp"

namespace surplus {
namespace {

void parse_pcap(PortSpec& spec, std::string_view text) {
    spec.kind = PortSpec::Kind::capture;
    for (const std::string_view part : split(text, ',')) {
        const auto [key, path] = split_pair(part, '=', "rx=FILE or tx=FILE");
        std::string& file = choose("key", key, {"rx", "tx"}) == 0 ? spec.input : spec.output;
        if (path.empty() || !file.empty()) {
            throw UsageError{std::string{key} + "= takes exactly one file"};
        }
        file = path;
    }
}

void parse_iface(PortSpec& spec, std::string_view text) {
    const std::vector<std::string_view> parts = split(text, ',');
    spec.kind = PortSpec::Kind::interface;
    spec.device = parts.front();
    for (const std::string_view part : std::span{parts}.subspan(1)) {
        if (!part.empty() && part.find('=') == part.npos) {
            spec.more_interfaces.emplace_back(part);
            continue;
        }
        const auto [key, value] = split_pair(part, '=', "driver=auto|xdp|packet or force=off|on");
        if (choose("key", key, {"driver", "force"}) == 0) {
            spec.driver =
                static_cast<PortSpec::Driver>(choose("driver", value, {"auto", "xdp", "packet"}));
        } else {
            spec.is_forced = choose("force", value, {"off", "on"}) == 1;
        }
    }
}

void parse_pci(PortSpec& spec, std::string_view text) {
    const std::string given{text.substr(0, text.find(','))};
    rte_pci_addr address{};
    if (rte_pci_addr_parse(given.c_str(), &address) != 0) {
        throw UsageError{fmt::format("'{}' is not a PCI address, such as 0000:03:00.0", given)};
    }
    std::array<char, PCI_PRI_STR_SIZE> canonical{};
    rte_pci_device_name(&address, canonical.data(), canonical.size());
    spec.device = fmt::format("{}{}", canonical.data(), text.substr(given.size()));
}

void parse_dpdk(PortSpec& spec, std::string_view text) {
    spec.device = text;
    if (spec.is_pci()) {
        parse_pci(spec, text);
    }
}

struct Scheme {
    std::string_view name;
    void (*parse)(PortSpec&, std::string_view);
    /// For one of DPDK's virtual devices: the argument that may stand first without its name.
    std::string_view first_key{};
};

constexpr std::array schemes = std::to_array<Scheme>({{"iface", parse_iface},
                                                      {"pci", parse_pci},
                                                      {"pcap", parse_pcap},
                                                      {"memif", nullptr, "socket"},
                                                      {"vhost", nullptr, "iface"},
                                                      {"tap", nullptr, "iface"},
                                                      {"dpdk", parse_dpdk}});

}  // namespace

PortSpec PortSpec::parse(std::string port_name, std::string_view text, size_t index) {
    const auto [word, rest] = split_pair(text, ':', "KIND:DETAILS, such as iface:eth0");
    const Scheme& scheme = choose_entry("kind of port", word, schemes);
    if (rest.empty() && scheme.parse != parse_pcap) {
        throw UsageError{fmt::format("'{}' names no device", text)};
    }
    PortSpec spec{std::move(port_name), Kind::ethdev};
    if (scheme.parse != nullptr) {
        scheme.parse(spec, rest);
    } else {
        const bool has_key = rest.find('=') < rest.find(',');
        spec.device = fmt::format("net_{}_port{},{}{}{}", scheme.name, index,
                                  has_key ? "" : scheme.first_key, has_key ? "" : "=", rest);
    }
    return spec;
}

bool PortSpec::is_pci() const {
    rte_pci_addr address{};
    return kind == Kind::ethdev && rte_pci_addr_parse(device_name().c_str(), &address) == 0;
}

std::vector<std::string> PortSpec::values(const std::string& own, std::string_view dpdk_key) const {
    std::vector<std::string> found;
    if (!own.empty()) {
        found.push_back(own);
    }
    for (const std::string_view argument : split(device, ',')) {
        if (argument.starts_with(dpdk_key)) {
            found.emplace_back(argument.substr(dpdk_key.size()));
        }
    }
    return found;
}

std::optional<std::string> PortSpec::argument(std::string_view key) const {
    const std::vector<std::string> all = values({}, fmt::format("{}=", key));
    return all.empty() ? std::nullopt : std::optional{all.back()};
}

std::unique_ptr<Port> PortSpec::open() const {
    std::unique_ptr<Port> port;
    if (kind == Kind::capture) {
        port = std::make_unique<CapturePort>(name, mtu.value_or(Port::default_mtu), input, output);
    } else if (kind == Kind::interface) {
        port = std::make_unique<InterfacePort>(*this);
    } else {
        port = std::make_unique<EthdevPort>(*this);
    }
    port->choose_mac(mac);
    return port;
}

Ports open_ports(const IdVector<PortId, PortSpec>& specs) {
    Ports ports;
    const bool has_plain_buffers = std::ranges::none_of(specs, [](const PortSpec& spec) {
        return spec.kind == PortSpec::Kind::ethdev && may_attach_buffers(spec.device);
    });
    for (const PortId id : specs.ids()) {
        PortSpec spec = specs[id];
        spec.has_plain_buffers = has_plain_buffers;
        if (!spec.is_diverted) {
            ports.push_back(spec.open());
        } else if (index_of(id) % 2 == 0) {
            const PortSpec& partner = specs[partner_of(id)];
            const auto open =
                partner.kind == PortSpec::Kind::stack ? open_host : open_offloaded_wire;
            for (std::unique_ptr<Port>& port : open(spec, partner)) {
                ports.push_back(std::move(port));
            }
        }
    }
    return ports;
}

}  // namespace surplus

#include "drivers/port_spec.hpp"

#include <rte_pci.h>

#include "drivers/capture_port.hpp"
#include "drivers/ethdev_port.hpp"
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

void parse_dpdk(PortSpec& spec, std::string_view text) {
    if (text.empty()) {
        throw UsageError{"dpdk: needs a device, such as dpdk:net_null0"};
    }
    spec.kind = PortSpec::Kind::ethdev;
    spec.device = text;
}

struct Scheme {
    std::string_view name;
    void (*parse)(PortSpec&, std::string_view);
};

constexpr std::array schemes{Scheme{"pcap", parse_pcap}, Scheme{"dpdk", parse_dpdk}};

}  // namespace

PortSpec PortSpec::parse(std::string port_name, std::string_view text) {
    const auto [scheme, rest] = split_pair(text, ':', "KIND:DETAILS, such as pcap:rx=in.pcap");
    PortSpec spec{std::move(port_name)};
    choose_entry("kind of port", scheme, schemes).parse(spec, rest);
    return spec;
}

bool PortSpec::is_pci() const {
    rte_pci_addr address{};
    return kind == Kind::ethdev &&
           rte_pci_addr_parse(device.substr(0, device.find(',')).c_str(), &address) == 0;
}

std::vector<std::string> PortSpec::files(const std::string& own, std::string_view dpdk_key) const {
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

std::unique_ptr<Port> PortSpec::open() const {
    const u16 port_mtu = mtu.value_or(Port::default_mtu);
    if (kind == Kind::capture) {
        return std::make_unique<CapturePort>(name, port_mtu, input, output);
    }
    return std::make_unique<EthdevPort>(name, port_mtu, device);
}

}  // namespace surplus

#include "control/router/router_config.hpp"

#include <fmt/core.h>
#include <net/if.h>

#include "control/config/config_values.hpp"
#include "os/text_file.hpp"

namespace surplus {
namespace {

/// "NAME[.VLAN]"
RouterInterface parse_port_and_vlan(const Config& config, std::string_view name) {
    const size_t dot =
        std::ranges::count(config.ports, name, &PortSpec::name) != 0 ? name.npos : name.rfind('.');
    const PortId port = config.port_id(name.substr(0, dot));
    const u16 vlan = dot == name.npos ? 0 : parse_number<u16>(name.substr(dot + 1), 1, 4094);
    return {config.ports[port].name + (vlan != 0 ? fmt::format(".{}", vlan) : ""), port, vlan};
}

}  // namespace

AddressText::AddressText(const Config& config, const RouterInterfaces& interfaces,
                         std::string_view text) {
    constexpr std::string_view joint = " dev ";
    const size_t dev = text.find('=') == text.npos ? text.find(joint) : text.npos;
    const auto [name, cidr] = dev == text.npos ? split_pair(text, '=', "NAME[.VLAN]=CIDR")
                                               : std::pair{trim(text.substr(dev + joint.size())),
                                                           trim(text.substr(0, dev))};
    const auto twin = std::ranges::find(interfaces, name, &RouterInterface::twin);
    const bool is_twins = !name.empty() && twin != interfaces.end() &&
                          std::ranges::count(config.ports, name, &PortSpec::name) == 0;
    interface = parse_port_and_vlan(config, is_twins ? twin->name : name);
    address = parse_prefix(cidr);
    if (cidr.find('/') == cidr.npos) {
        throw UsageError{
            fmt::format("{} needs the length of its subnet, such as /24 or /64", cidr)};
    }
}

InterfaceId enter_interface(RouterInterfaces& interfaces, const RouterInterface& wanted) {
    constexpr size_t most = 8192;
    if (const std::optional<InterfaceId> id = interfaces.find(wanted.name)) {
        return *id;
    }
    if (interfaces.size() == most) {
        throw UsageError{fmt::format("one run can use {} interfaces", most)};
    }
    interfaces.push_back({wanted.name, wanted.port, wanted.vlan, wanted.twin});
    return static_cast<InterfaceId>(interfaces.size() - 1);
}

void add_address(RouterInterfaces& interfaces, InterfaceId id, const InterfaceAddress& address) {
    constexpr size_t most = 4096;
    const Prefix& added = address.prefix;
    const bool link_local = is_link_local(added.address);
    if (!link_local) {
        refuse_special(added);
    }
    size_t count = 0;
    for (const RouterInterface& other : interfaces) {
        for (const InterfaceAddress& own : other.addresses) {
            const Prefix& taken = own.prefix;
            const bool same_link = &other == &interfaces[id];
            const bool second_in_subnet =
                same_link && own.subnet == address.subnet && taken.address != added.address;
            if (overlap(taken, added) && !second_in_subnet && (same_link || !link_local)) {
                throw UsageError{fmt::format("{} overlaps {} on {}", to_string(added),
                                             to_string(taken), other.name)};
            }
            ++count;
        }
    }
    if (count == most) {
        throw UsageError{fmt::format("there can be {} addresses", most)};
    }
    interfaces[id].addresses.push_back(address);
}

void RouterConfig::add_twin(const Config& config, std::string_view text) {
    constexpr size_t most = 256;
    const auto [name, tap] = split_pair(text, '=', "NAME[.VLAN]=TAP");
    const auto is_allowed = [](char c) { return c > ' ' && c != '/' && c != ':' && c != '%'; };
    if (tap.empty() || tap.size() >= IFNAMSIZ || tap == "." || tap == ".." ||
        !std::ranges::all_of(tap, is_allowed)) {
        throw UsageError{fmt::format(
            "'{}' cannot name a Linux interface: give up to 15 letters and digits", tap)};
    }
    if (std::ranges::count(interfaces, tap, &RouterInterface::twin) != 0 ||
        std::ranges::count(config.ports, tap, &PortSpec::device) != 0) {
        throw UsageError{fmt::format("{} is already a port or a twin: name a new interface", tap)};
    }
    RouterInterface& interface =
        interfaces[enter_interface(interfaces, parse_port_and_vlan(config, name))];
    if (interface.has_twin()) {
        throw UsageError{fmt::format("{} already has the twin {}", interface.name, interface.twin)};
    }
    if (interfaces.size() > most) {
        throw UsageError{fmt::format("there can be {} twins", most)};
    }
    interface.twin = tap;
}

void RouterConfig::add_route(std::string_view text) {
    RouteText{interfaces, text}.add_to(routes);
}

void RouterConfig::add_route_file(const std::string& path) {
    constexpr size_t most_files = 64;
    if (++route_files > most_files) {
        throw UsageError{fmt::format("there can be {} route files", most_files)};
    }
    each_line(path, size_t{512} << 20, [&](std::string_view line, size_t) { add_route(line); });
}

void RouterConfig::add_neighbor(std::string_view text) {
    if (!neighbors.insert(parse_static_neighbor(interfaces, text)).second) {
        throw UsageError{"this neighbour is given twice"};
    }
    check_static_neighbors(neighbors.size());
}

void check_static_neighbors(size_t count) {
    if (count > NeighborTable::capacity / 2) {
        throw UsageError{
            fmt::format("there can be {} static neighbours", NeighborTable::capacity / 2)};
    }
}

}  // namespace surplus

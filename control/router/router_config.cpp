#include "control/router/router_config.hpp"

#include <fmt/core.h>

#include "control/config_values.hpp"
#include "nodes/router/forwarding_table.hpp"
#include "os/text_file.hpp"

namespace surplus {
namespace {

bool overlap(const Prefix& one, const Prefix& other) {
    return one.contains(other.address) || other.contains(one.address);
}

void refuse_special(const Prefix& prefix) {
    for (const auto& [special, is_local] : special_prefixes) {
        if (prefix.length >= special.length && special.contains(prefix.address)) {
            throw UsageError{fmt::format("{} lies in {}, which is never routed", to_string(prefix),
                                         to_string(special))};
        }
    }
}

/// The subject, and what follows it after "=", a blank, or a blank with `word`.
std::pair<std::string_view, std::string_view> split_loosely(std::string_view text,
                                                            std::string_view word,
                                                            std::string_view form) {
    text = trim(text);
    const std::string_view subject = subject_of(text);
    if (subject.empty() || subject == text) {
        throw UsageError{fmt::format("'{}' is not of the form {}", text, form)};
    }
    std::string_view rest = trim(text.substr(subject.size()));
    for (const std::string_view joint : {std::string_view{"="}, word}) {
        if (lower_case(rest.substr(0, joint.size())) == joint) {
            rest = trim(rest.substr(joint.size()));
        }
    }
    return {subject, rest};
}

}  // namespace

void RouterConfig::add_address(std::string_view name, PortId port, u16 vlan,
                               const Prefix& address) {
    constexpr size_t max_addresses = 4096;
    const bool link_local = is_link_local(address.address);
    if (!link_local) {
        refuse_special(address);
    }
    size_t count = 0;
    for (const RouterInterface& other : interfaces) {
        for (const Prefix& taken : other.addresses) {
            const bool same_link = other.name == name;
            const bool second_in_subnet = same_link && taken.network() == address.network() &&
                                          taken.address != address.address;
            if (overlap(taken, address) && !second_in_subnet && (same_link || !link_local)) {
                throw UsageError{fmt::format("{} overlaps {} on {}", surplus::to_string(address),
                                             surplus::to_string(taken), other.name)};
            }
            ++count;
        }
    }
    if (count == max_addresses) {
        throw UsageError{fmt::format("there can be {} addresses", max_addresses)};
    }
    auto interface = std::ranges::find(interfaces, name, &RouterInterface::name);
    if (interface == interfaces.end()) {
        interface = interfaces.insert(interface, {std::string{name}, port, vlan});
    }
    interface->addresses.push_back(address);
}

Neighbor RouterConfig::parse_neighbor(std::string_view text) const {
    const size_t percent = text.find('%');
    const std::optional<Address> address = Address::parse(text.substr(0, percent));
    if (!address) {
        throw UsageError{fmt::format("'{}' is not an IP address", text)};
    }
    if (is_link_local(*address) && percent == text.npos) {
        throw UsageError{
            fmt::format("{0} is link-local, so it needs its interface: {0}%NAME", text)};
    }
    for (const InterfaceId id : interfaces.ids()) {
        const RouterInterface& interface = interfaces[id];
        if (percent != text.npos && interface.name != text.substr(percent + 1)) {
            continue;
        }
        if (interface.owns(*address)) {
            throw UsageError{fmt::format("{} is the router's own address", text)};
        }
        if (interface.facing(*address) != nullptr ||
            (is_link_local(*address) && interface.has_ipv6())) {
            return {*address, id};
        }
    }
    throw UsageError{fmt::format("{} is on no connected subnet", text)};
}

std::string RouterConfig::to_string(const Neighbor& neighbor) const {
    return surplus::to_string(neighbor.address) +
           (is_link_local(neighbor.address) ? '%' + interfaces[neighbor.interface].name : "");
}

void RouterConfig::parse_route(std::string_view text, Routes& into) const {
    const auto [destination, hops] = split_loosely(text, "via", "PREFIX=NEXTHOP");
    if (hops.empty()) {
        throw UsageError{fmt::format("'{}' has no next hop", text)};
    }
    for (const std::string_view hop : split(hops, ',')) {
        const Neighbor via = parse_neighbor(hop);
        const Prefix prefix = parse_destination(destination, via.address.family);
        if (prefix != prefix.network()) {
            throw UsageError{fmt::format("{} has bits set beyond its length; did you mean {}?",
                                         destination, surplus::to_string(prefix.network()))};
        }
        if (prefix.address.family != via.address.family) {
            throw UsageError{
                fmt::format("{} and {} are of different IP versions", destination, hop)};
        }
        refuse_special(prefix);
        check_route_count(into.size() + 1);
        into.push_back({prefix, via});
    }
}

void RouterConfig::add_route(std::string_view text) {
    parse_route(text, routes);
}

void RouterConfig::add_route_file(const std::string& path) {
    constexpr size_t most_files = 64;
    if (++route_files > most_files) {
        throw UsageError{fmt::format("there can be {} route files", most_files)};
    }
    each_line(path, size_t{512} << 20, [&](std::string_view line, size_t) { add_route(line); });
}

std::pair<Neighbor, Mac> RouterConfig::parse_static_neighbor(std::string_view text) const {
    const auto [address, written] = split_loosely(text, "lladdr", "IP=MAC");
    const std::optional<Mac> mac = parse_mac(written);
    if (!mac || is_group(*mac)) {
        throw UsageError{
            fmt::format("'{}' is not one host's MAC address, such as 02:00:00:00:00:01", written)};
    }
    return {parse_neighbor(address), *mac};
}

void RouterConfig::add_neighbor(std::string_view text) {
    if (!neighbors.insert(parse_static_neighbor(text)).second) {
        throw UsageError{"this neighbour is given twice"};
    }
    check_static_neighbors(neighbors.size());
}

void RouterConfig::check_static_neighbors(size_t count) {
    if (count > NeighborTable::capacity / 2) {
        throw UsageError{
            fmt::format("there can be {} static neighbours", NeighborTable::capacity / 2)};
    }
}

void sort_routes(Routes& routes) {
    if (!std::ranges::is_sorted(routes)) {
        std::ranges::sort(routes);
    }
    routes.erase(std::ranges::unique(routes).begin(), routes.end());
    for (size_t i = 0, hops = 0; i < routes.size(); ++i) {
        hops = i != 0 && routes[i].prefix == routes[i - 1].prefix ? hops + 1 : 1;
        check_next_hop_count(routes[i].prefix, hops);
    }
}

void check_route_count(size_t count) {
    constexpr size_t most = 4'000'000;
    if (count > most) {
        throw UsageError{fmt::format("there can be {} routes", most)};
    }
}

void check_next_hop_count(const Prefix& prefix, size_t count) {
    if (count > NextHops::most) {
        throw UsageError{
            fmt::format("{} has over {} next hops", to_string(prefix), NextHops::most)};
    }
}

std::string_view subject_of(std::string_view text) {
    // Before an "=", a blank is part of a port's name.
    return trim(
        text.substr(0, text.find('=') != text.npos ? text.find('=') : text.find_first_of(" \t")));
}

Prefix parse_destination(std::string_view text, Family family) {
    return lower_case(text) == "default" ? Prefix{{.family = family}} : parse_prefix(text);
}

}  // namespace surplus

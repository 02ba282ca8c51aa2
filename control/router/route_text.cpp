#include "control/router/route_text.hpp"

#include <fmt/core.h>

#include "control/config/config_values.hpp"

namespace surplus {
namespace {

/// The subject, and what follows it after "=", a blank, or a blank with `word`.
std::pair<std::string_view, std::string_view> split_loosely(std::string_view text,
                                                            std::string_view word) {
    text = trim(text);
    const std::string_view subject = subject_of(text);
    std::string_view rest = trim(text.substr(subject.size()));
    for (const std::string_view joint : {std::string_view{"="}, word}) {
        if (lower_case(rest.substr(0, joint.size())) == joint) {
            rest = trim(rest.substr(joint.size()));
        }
    }
    return {subject, rest};
}

/// By its own name, or by its twin's.
InterfaceId parse_interface(const RouterInterfaces& interfaces, std::string_view name) {
    const auto twin = std::ranges::find(interfaces, name, &RouterInterface::twin);
    if (const std::optional<InterfaceId> id = interfaces.find(name)) {
        return *id;
    }
    if (name.empty() || twin == interfaces.end()) {
        throw UsageError{fmt::format("the router has no interface named '{}'", name)};
    }
    return static_cast<InterfaceId>(twin - interfaces.begin());
}

/// `device` may be empty. Linux may give a twin its subnet later, so any address can be on it.
Neighbor parse_gateway(const RouterInterfaces& interfaces, std::string_view text,
                       std::string_view device, bool is_on_link) {
    const size_t percent = text.find('%');
    const Address address = parse_ip(text.substr(0, percent));
    device = percent != text.npos ? text.substr(percent + 1) : device;
    if (device.empty() && (is_link_local(address) || is_on_link)) {
        throw UsageError{fmt::format("{0} is {1}, so it needs its interface: {0}%NAME", text,
                                     is_on_link ? "onlink" : "link-local")};
    }
    const size_t first = device.empty() ? 0 : index_of(parse_interface(interfaces, device));
    for (size_t index = first; index < (device.empty() ? interfaces.size() : first + 1); ++index) {
        const RouterInterface& interface = interfaces.at(index);
        if (interface.owns(address)) {
            throw UsageError{fmt::format("{} is the router's own address", text)};
        }
        const bool is_trusted = !device.empty() && (is_on_link || interface.has_twin()) &&
                                (is_link_local(address) || !is_special(address));
        if (is_trusted || interface.facing(address) != nullptr ||
            (is_link_local(address) && interface.has(Family::ipv6))) {
            return {address, static_cast<InterfaceId>(index)};
        }
    }
    const bool may_be_linuxs =
        device.empty() && std::ranges::any_of(interfaces, &RouterInterface::has_twin);
    throw UsageError{
        fmt::format("{} is on no connected subnet{}", text,
                    may_be_linuxs ? "; if Linux is to add that, name its interface with dev" : "")};
}

std::optional<RouteType> discarding_type(std::string_view word) {
    for (const RouteType type :
         {RouteType::blackhole, RouteType::unreachable, RouteType::prohibit}) {
        if (word.size() == name_of(type).size() && lower_case(word) == name_of(type)) {
            return type;
        }
    }
    return std::nullopt;
}

/// A word of `ip route`, and the text up to the next one.
struct Clause {
    std::string keyword;
    std::string_view value;
};

/// The first has no keyword.
std::vector<Clause> clauses_of(const RouterInterfaces& interfaces, std::string_view text) {
    constexpr auto with_value = std::to_array<std::string_view>(
        {"via", "dev", "metric", "mtu", "weight",
         // `ip route` has these too, and they are only refused by name.
         "proto", "src", "scope", "table", "nhid", "tos", "from", "encap", "pref", "expires",
         "advmss"});
    constexpr std::string_view blanks = " \t";
    std::vector<Clause> clauses(1);
    bool awaits_value = false;
    for (size_t at = text.find_first_not_of(blanks), end = 0; at != text.npos;
         at = text.find_first_not_of(blanks, end)) {
        end = std::min(text.find_first_of(blanks, at), text.size());
        if (const size_t zone = text.substr(0, end).find('%', at); zone != text.npos) {
            for (const RouterInterface& interface : interfaces) {  // a name may have blanks
                if (text.substr(zone + 1).starts_with(interface.name)) {
                    end = std::max(end, zone + 1 + interface.name.size());
                }
            }
        }
        std::string word = lower_case(text.substr(at, end - at));
        const bool has_value = std::ranges::count(with_value, word) != 0;
        if (!std::exchange(awaits_value, false) &&
            (has_value || word == "nexthop" || word == "onlink" || discarding_type(word))) {
            clauses.push_back({std::move(word), {}});
            awaits_value = has_value;
        } else {
            std::string_view& value = clauses.back().value;
            value = {value.empty() ? &text[at] : value.data(), text.data() + end};
        }
    }
    return clauses;
}

/// The words of one next hop.
struct HopWords {
    std::string_view via{};
    std::string_view device{};
    bool is_on_link = false;
    u16 weight = 1;

    bool is_empty() const noexcept { return via.empty() && device.empty(); }
};

std::string_view without_word(std::string_view text, std::string_view word) {
    const size_t blank = text.find_first_of(" \t");
    return blank != text.npos && lower_case(text.substr(0, blank)) == word
               ? trim(text.substr(blank))
               : text;
}

Prefix parse_destination(std::string_view text, Family family) {
    return lower_case(text) == "default" ? Prefix{{.family = family}} : parse_prefix(text);
}

}  // namespace

Neighbor parse_neighbor(const RouterInterfaces& interfaces, std::string_view text) {
    return parse_gateway(interfaces, text, {}, false);
}

std::pair<Neighbor, Mac> parse_static_neighbor(const RouterInterfaces& interfaces,
                                               std::string_view text) {
    constexpr std::string_view joint = " dev ";
    const size_t dev = text.find('=') == text.npos ? text.rfind(joint) : text.npos;
    const std::string_view device = dev != text.npos ? trim(text.substr(dev + joint.size())) : "";
    const auto [address, written] = split_loosely(text.substr(0, dev), "lladdr");
    if (address.empty() || address == trim(text)) {
        throw UsageError{fmt::format("'{}' is not of the form IP=MAC", trim(text))};
    }
    const std::optional<Mac> mac = parse_mac(written);
    if (!mac || is_group(*mac)) {
        throw UsageError{
            fmt::format("'{}' is not one host's MAC address, such as 02:00:00:00:00:01", written)};
    }
    return {parse_gateway(interfaces, address, device, false), *mac};
}

Neighbor parse_known_neighbor(const RouterInterfaces& interfaces, std::string_view text) {
    const size_t percent = text.find('%');
    return percent == text.npos ? parse_neighbor(interfaces, text)
                                : Neighbor{parse_ip(text.substr(0, percent)),
                                           parse_interface(interfaces, text.substr(percent + 1))};
}

std::string_view subject_of(std::string_view text) {
    // Before an "=", a blank is part of a port's name.
    return trim(
        text.substr(0, text.find('=') != text.npos ? text.find('=') : text.find_first_of(" \t")));
}

RouteText::RouteText(const RouterInterfaces& interfaces, std::string_view text, Purpose purpose)
    : whole(trim(text)) {
    const std::vector<Clause> clauses = clauses_of(interfaces, whole);
    std::vector<HopWords> words(1);
    std::tie(destination, words[0].via) = split_loosely(clauses[0].value, "via");
    std::optional<RouteType> type = discarding_type(words[0].via);
    words[0].via = type ? "" : words[0].via;
    u16 mtu = no_mtu_limit;
    const auto set = [&](std::string_view& target, std::string_view value) {
        if (value.empty() || !std::exchange(target, value).empty()) {
            throw UsageError{fmt::format(
                "'{}': each next hop has one via and one dev, and begins with nexthop", whole)};
        }
    };
    for (const auto& [keyword, value] : std::span{clauses}.subspan(1)) {
        if (keyword == "via") {
            set(words.back().via, without_word(without_word(value, "inet"), "inet6"));
        } else if (keyword == "dev") {
            set(words.back().device, value);
        } else if (keyword == "metric") {
            metric = parse_number<u32>(value);
        } else if (keyword == "mtu") {
            mtu = parse_mtu(without_word(value, "lock"));
        } else if (keyword == "weight") {
            words.back().weight = parse_number<u16>(value, 1, 256);
        } else if (discarding_type(keyword) && !type && destination.empty() != value.empty()) {
            type = discarding_type(keyword);
            destination = value.empty() ? destination : value;
        } else if (keyword == "onlink" && value.empty()) {
            words.back().is_on_link = true;
        } else if (keyword == "nexthop") {
            words.push_back({.via = value});
        } else {
            throw UsageError{fmt::format("'{}': a route takes no {} there", whole, keyword)};
        }
    }
    if (destination.empty()) {
        throw UsageError{fmt::format("'{}' is not of the form PREFIX=NEXTHOP", whole)};
    }
    for (const HopWords& hop : std::span{words}.subspan(words[0].is_empty() ? 1 : 0)) {
        if (hop.is_empty() || type) {
            throw UsageError{fmt::format("'{}' has {}", whole,
                                         type ? "a next hop, which such a route cannot use"
                                              : "a nexthop with neither via nor dev")};
        }
        for (const std::string_view via :
             hop.via.empty() ? std::vector{hop.via} : split(hop.via, ',')) {
            const bool names_interface = !hop.device.empty() || via.find('%') != via.npos;
            const bool is_on_link =
                hop.is_on_link || (purpose == Purpose::deletion && names_interface);
            hops.push_back({.via = hop.via.empty()
                                       ? Neighbor{{}, parse_interface(interfaces, hop.device)}
                                       : parse_gateway(interfaces, via, hop.device, is_on_link),
                            .weight = hop.weight,
                            .mtu = mtu});
        }
    }
    const auto is_ipv4 = [](const NextHop& hop) {
        return hop.has_gateway() && hop.via.address.family == Family::ipv4;
    };
    if (words.size() > 1 && std::ranges::any_of(hops, is_ipv4)) {
        family = Family::ipv4;
    }
    if (type) {
        hops.push_back({.type = *type});
    }
}

void RouteText::add_to(Routes& routes) const {
    if (hops.empty()) {
        throw UsageError{fmt::format("'{}' has no next hop: the form is PREFIX=NEXTHOP", whole)};
    }
    for (const NextHop& hop : hops) {
        const Address& gateway = hop.via.address;
        const Prefix prefix = parse_destination(destination, family.value_or(gateway.family));
        if (prefix != prefix.network()) {
            throw UsageError{fmt::format("{} has bits set beyond its length; did you mean {}?",
                                         destination, to_string(prefix.network()))};
        }
        if (prefix.address.family == Family::ipv6 && hop.has_gateway() &&
            gateway.family == Family::ipv4) {
            throw UsageError{fmt::format("{} and {} are of different IP versions", destination,
                                         to_string(gateway))};
        }
        if (prefix.address.family == Family::ipv6 && hop.mtu < ipv6_minimum_mtu) {
            throw UsageError{
                fmt::format("{} is IPv6, so its MTU must be at least 1280", destination)};
        }
        refuse_special(prefix);
        check_route_count(routes.size() + 1);
        routes.push_back({prefix, metric.value_or(0), hop});
    }
}

std::vector<Prefix> parse_destinations(std::string_view destination) {
    std::vector<Prefix> both{parse_destination(destination, Family::ipv4),
                             parse_destination(destination, Family::ipv6)};
    both.resize(both[0] == both[1] ? 1 : 2);
    return both;
}

std::string_view name_of(RouteType type) noexcept {
    constexpr std::array names{"unicast", "unicast",   "linux",       "none",    "local",
                               "martian", "blackhole", "unreachable", "prohibit"};
    return names[index_of(type)];
}

std::string_view name_of(RouteOrigin origin) noexcept {
    constexpr std::array names{"connected", "command", "static", "kernel"};
    return names[index_of(origin)];
}

void sort_routes(Routes& routes) {
    if (!std::ranges::is_sorted(routes)) {
        std::ranges::sort(routes);
    }
    routes.erase(std::ranges::unique(routes).begin(), routes.end());
    each_prefix_and_metric(routes, [](const Prefix& prefix, u32 /*metric*/, const NextHops& hops) {
        check_next_hops(prefix, hops);
    });
}

void check_route_count(size_t count) {
    if (count > max_routes) {
        throw UsageError{fmt::format("there can be {} routes", max_routes)};
    }
}

void check_next_hops(const Prefix& prefix, const NextHops& hops) {
    constexpr size_t most = 16;
    if (hops.size() > most) {
        throw UsageError{fmt::format("{} has over {} next hops", to_string(prefix), most)};
    }
    if (hops.size() > 1 && !has_next_hop(hops.back().type)) {
        throw UsageError{fmt::format(
            "{} cannot have another route beside its {} route: replace it, or give a metric",
            to_string(prefix), name_of(hops.back().type))};
    }
}

void refuse_special(const Prefix& prefix) {
    if (const std::optional<Prefix> special = special_prefix_around(prefix)) {
        throw UsageError{fmt::format("{} lies in {}, which is never routed", to_string(prefix),
                                     to_string(*special))};
    }
}

}  // namespace surplus

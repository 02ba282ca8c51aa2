#include <fmt/core.h>

#include "protocol/ip/tcp.hpp"
#include "tools/probe/measurement.hpp"

namespace surplus {
namespace {

std::string host_command(const ProbeMethod& method) {
    return fmt::format("surplus host {} {}", method.route.interface,
                       to_string(method.peer.address));
}

/// The largest settings that fit the path, and the command that makes changing them unnecessary.
Json remedy_for(const Measurement& found, const ProbeMethod& method) {
    constexpr size_t wireguard_overhead = 32;
    constexpr size_t vxlan_overhead = 8 + sizeof(EthernetHeader);
    const size_t udp_data = found.pmtu - mds_overhead(method.family());
    return {{"mtu", found.pmtu},
            {"mss", found.pmtu - fixed_header_size(method.family()) - sizeof(TcpHeader)},
            {"wireguard_mtu", udp_data - wireguard_overhead},
            {"vxlan_mtu", udp_data - vxlan_overhead},
            {"command", found.passes_surplus != false ? Json(host_command(method)) : Json()}};
}

bool is_limited_by_reply(const ProbeMethod& method) {
    return method.traits.protocol == icmp_protocol(method.family());
}

/// Every router saw the large request, so it may be the reply that is lost.
bool may_narrow_on_the_way_back(const Measurement& found, const ProbeMethod& method) {
    const auto& place = found.bottleneck;
    return is_limited_by_reply(method) && place && place->before &&
           place->before->address == method.peer.address;
}

double milliseconds(Duration duration) {
    return std::chrono::duration<double, std::milli>{duration}.count();
}

std::string describe(const Bottleneck::Hop& hop) {
    return hop.number == 0 ? "this host"
                           : fmt::format("hop {} ({})", hop.number, to_string(hop.address));
}

std::string describe(const std::optional<Bottleneck>& place) {
    return !place ? "unknown, since no router on the way answers"
           : place->before
               ? fmt::format("between {} and {}", describe(place->after), describe(*place->before))
               : "beyond " + describe(place->after);
}

}  // namespace

Json report_measurement(const Measurement& found, const ProbeMethod& method, std::string_view via) {
    const auto or_null = [](const auto& value) { return value ? Json(*value) : Json(); };
    const auto report_hop = [](const Bottleneck::Hop& hop) {
        return Json{{"hop", hop.number}, {"address", to_string(hop.address)}};
    };
    const auto& place = found.bottleneck;
    return {
        {"pmtu", found.pmtu},
        {"rtt_ms", milliseconds(found.rtt)},
        {"address", to_string(method.peer.address)},
        {"via", via},
        {"method", method.traits.name},
        {"step", method.traits.size_step},
        {"probes", found.probes},
        {"link_mtu", method.route.link_mtu},
        {"min_pmtu", or_null(found.min_pmtu)},
        {"surplus", or_null(found.passes_surplus)},
        {"hop_by_hop", or_null(found.passes_hop_by_hop)},
        {"ptb", or_null(found.passes_ptb)},
        {"limited_by_reply", is_limited_by_reply(method)},
        {"narrows", place ? Json{{"after", report_hop(place->after)},
                                 {"or_on_the_way_back", may_narrow_on_the_way_back(found, method)},
                                 {"before", place->before ? report_hop(*place->before) : Json()}}
                          : Json()},
        {"remedy", remedy_for(found, method)}};
}

std::string format_measurement(const Measurement& found, const ProbeMethod& method) {
    const auto say = [](std::optional<bool> passes) {
        return !passes ? "not tried" : *passes ? "yes" : "no";
    };
    const u8 step = method.traits.size_step;
    const bool is_narrow = found.pmtu + step <= method.route.link_mtu;
    std::string text = fmt::format(
        "\nPath MTU:  {}{}\n", found.pmtu,
        !is_narrow ? " (that of this host's own link)"
        : step != 1
            ? fmt::format(" (or up to {} more: these probes grow by {} bytes)", step - 1, step)
            : "");
    if (is_narrow) {
        text += fmt::format(
            "Narrows:   {}{}\n", describe(found.bottleneck),
            may_narrow_on_the_way_back(found, method) ? ", or anywhere on the way back" : "");
    }
    text += fmt::format("Found by:  {}\nRTT:       {:.2f} ms\n", method.traits.description,
                        milliseconds(found.rtt));
    if (found.min_pmtu) {
        text += fmt::format("MinPMTU:   {}\n", *found.min_pmtu);
    }
    text += fmt::format(
        "Passes surplus areas: {}\nPasses Hop-by-Hop:    {}\nSends too-big errors: {}\n",
        say(found.passes_surplus), say(found.passes_hop_by_hop), say(found.passes_ptb));
    if (is_limited_by_reply(method)) {
        text +=
            "An echo reply is as large as its request, so the way back may be what limits this.\n";
    }
    const Json remedy = remedy_for(found, method);
    text += fmt::format(
        "\nTo fit this path, set no more than:\n  MTU            {}\n  TCP MSS        {}\n"
        "  WireGuard MTU  {}\n  VXLAN MTU      {}\n",
        found.pmtu, to_line(remedy["mss"]), to_line(remedy["wireguard_mtu"]),
        to_line(remedy["vxlan_mtu"]));
    const std::string_view caveat = !found.passes_surplus ? " (the path must pass surplus areas)"
                                    : *found.passes_surplus
                                        ? ""
                                        : " (it wraps, since the path drops surplus areas)";
    return text +
           fmt::format("{}, run this here, and the matching command at the far end{}:\n  {}{}\n",
                       is_narrow ? "Or, to keep your MTUs as they are"
                                 : "If larger datagrams get lost in IP fragments",
                       caveat, host_command(method),
                       found.passes_surplus == false ? ",wrap=on" : "");
}

}  // namespace surplus

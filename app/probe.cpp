#include <future>

#include <fmt/core.h>
#include <netdb.h>

#include "app/commands.hpp"
#include "app/probe/measurement.hpp"
#include "control/config_values.hpp"
#include "control/json.hpp"
#include "os/ip_socket.hpp"
#include "os/text.hpp"

namespace surplus::commands {
namespace {

/// The resolver has no timeout of its own that a caller can set.
Peer resolve(const std::string& host, int domain) {
    std::packaged_task<Peer()> lookup{[host, domain] {
        addrinfo wanted{};
        wanted.ai_family = domain;
        wanted.ai_socktype = SOCK_DGRAM;
        addrinfo* list = nullptr;
        if (const int error = getaddrinfo(host.c_str(), nullptr, &wanted, &list); error != 0) {
            throw std::runtime_error{fmt::format("unknown host {}: {}", host, gai_strerror(error))};
        }
        const SocketAddress first{*Handle<addrinfo, freeaddrinfo>{list} -> ai_addr};
        return Peer{first.address(), 0,
                    first.any.sa_family == AF_INET6 ? first.ipv6.sin6_scope_id : 0};
    }};
    std::future<Peer> found = lookup.get_future();
    std::thread{std::move(lookup)}.detach();
    if (found.wait_for(std::chrono::seconds{4}) != std::future_status::ready) {
        throw std::runtime_error{
            fmt::format("unknown host {}: the name server does not answer", host)};
    }
    return found.get();
}

struct Via {
    std::string_view name;
    std::unique_ptr<ProbeMethod> (*method)(const Peer&, const HostRoute&);
};

constexpr std::array vias{Via{"options", probe_by_options}, Via{"quic", probe_by_quic},
                          Via{"icmp", probe_by_icmp}};

void print_measurement(const Measurement& found, const HostRoute& route, bool by_echo) {
    const auto say = [](std::optional<bool> passes) {
        return !passes ? "not tried" : *passes ? "yes" : "no";
    };
    fmt::print("\nPath MTU:  {}{}\n", found.pmtu,
               found.pmtu == route.link_mtu ? " (that of this host's own link)" : "");
    fmt::print("RTT:       {:.2f} ms\n",
               std::chrono::duration<double, std::milli>{found.rtt}.count());
    if (found.min_pmtu) {
        fmt::print("MinPMTU:   {}\n", *found.min_pmtu);
    }
    fmt::print("Passes surplus areas: {}\nPasses Hop-by-Hop:    {}\nSends PTBs:           {}\n",
               say(found.passes_surplus), say(found.passes_hop_by_hop), say(found.passes_ptb));
    if (by_echo) {
        fmt::print(
            "An echo reply is as large as its request, so the way back may be what limits this.\n");
    }
}

}  // namespace

void probe(Arguments arguments) {
    bool json = false;
    const Via* via = &vias.front();
    int domain = AF_UNSPEC;
    CommandLine line{"probe HOST PORT [--via options|quic|icmp] [--json]",
                     "Measures the MTU of the path to a host, to the byte. It needs CAP_NET_RAW.",
                     "  surplus probe 192.0.2.7 7000\n"
                     "  surplus probe www.example.org 443 --via quic\n"
                     "  surplus probe 2001:db8::7 --via icmp --json\n"};
    line.flag("json", json, "print only the result, as JSON");
    line.option("via", "HOW",
                "options (the default) needs our software at the far end; quic, any QUIC server; "
                "icmp, a host that answers pings, and no PORT",
                [&](auto name) { via = &choose_entry("method", name, vias); });
    line.option("ip", "4|6", "the IP version, where HOST has both",
                [&](auto text) { domain = domain_of(parse_family(text)); });
    const std::vector<std::string> operands = line.parse(arguments, 1, 2);
    const bool by_echo = via->method == probe_by_icmp;
    if (operands.size() == 1 && !by_echo) {
        throw UsageError{"the port is missing; usage: surplus probe HOST PORT"};
    }
    const u16 port =
        by_echo ? 0 : explain("PORT", [&] { return parse_number<u16>(operands[1], 1); });

    Peer peer = resolve(operands[0], domain);
    peer.port = port;
    const HostRoute route = route_to(peer, {.family = peer.address.family});
    const Measurement found =
        measure_path(*via->method(peer, route), peer, route, [&](const std::string& text) {
            if (!json) {
                fmt::print("{}\n", text);
                std::fflush(stdout);
            }
        });
    if (!json) {
        print_measurement(found, route, by_echo);
        return;
    }
    const auto or_null = [](const auto& value) { return value ? Json(*value) : Json(); };
    fmt::print("{}\n",
               to_line({{"pmtu", found.pmtu},
                        {"rtt_ms", std::chrono::duration<double, std::milli>{found.rtt}.count()},
                        {"address", to_string(peer.address)},
                        {"via", via->name},
                        {"probes", found.probes},
                        {"link_mtu", route.link_mtu},
                        {"min_pmtu", or_null(found.min_pmtu)},
                        {"surplus", or_null(found.passes_surplus)},
                        {"hop_by_hop", or_null(found.passes_hop_by_hop)},
                        {"ptb", or_null(found.passes_ptb)},
                        {"limited_by_reply", by_echo}}));
}

}  // namespace surplus::commands

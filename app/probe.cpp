#include <future>

#include <fmt/core.h>
#include <netdb.h>

#include "app/commands.hpp"
#include "app/probe/report.hpp"
#include "control/config/config_values.hpp"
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
    MakeProbeMethod* method;
    MakeProbeMethod* fallback = nullptr;  ///< For when nothing answers the first.
};

constexpr std::array vias = std::to_array<Via>({
    {"options", probe_by_options},
    {"quic", probe_by_quic_version, probe_by_quic_initial},
    {"quic-initial", probe_by_quic_initial},
    {"sctp", probe_by_sctp_over_udp},
    {"sctp-native", probe_by_sctp},
    {"icmp", probe_by_icmp},
});

}  // namespace

void probe(Arguments arguments) {
    bool json = false;
    const Via* via = &vias.front();
    int domain = AF_UNSPEC;
    CommandLine line{
        "probe HOST PORT [--via HOW] [--json]",
        "Measures the MTU of the path to a host, says where the path narrows, and what to set.\n"
        "It needs CAP_NET_RAW.",
        "  surplus probe 192.0.2.7 7000\n"
        "  surplus probe www.example.org 443 --via quic\n"
        "  surplus probe 192.0.2.7 3868 --via sctp-native\n"
        "  surplus probe 2001:db8::7 --via icmp --json\n"};
    line.flag("json", json, "print only the result, as JSON");
    line.option("via", "HOW",
                "how to probe. `options`, the default, needs surplus at the far end. `quic` and "
                "`quic-initial` need a QUIC server. `sctp` (over UDP 9899) and `sctp-native` need "
                "an SCTP server. `icmp` uses ping, and takes no PORT",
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
    const auto narrate = [&](const std::string& text) {
        if (!json) {
            fmt::print("{}\n", text);
            std::fflush(stdout);
        }
    };
    const auto measure_by = [&](MakeProbeMethod* make, Duration timeout) {
        const std::unique_ptr<ProbeMethod> method = make(peer, route);
        narrate(
            fmt::format("Probing {} with {}", to_string(peer.address), method->traits.description));
        const Measurement found = measure_path(*method, timeout, narrate);
        fmt::print("{}", json ? to_line(report_measurement(found, *method, via->name)) + '\n'
                              : format_measurement(found, *method));
    };
    using std::chrono::seconds;
    try {
        measure_by(via->method, seconds{via->fallback != nullptr ? 2 : 5});
    } catch (const NoAnswer&) {
        if (via->fallback == nullptr) {
            throw;
        }
        measure_by(via->fallback, seconds{5});
    }
}

}  // namespace surplus::commands

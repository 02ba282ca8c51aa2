#include "tools/probe/probe.hpp"

#include <future>

#include <fmt/core.h>
#include <netdb.h>

#include "os/ip_socket.hpp"
#include "tools/probe/measurement.hpp"

namespace surplus {
namespace {

/// getaddrinfo takes no timeout, so it runs in a thread that can be abandoned.
Peer resolve_peer(const std::string& host, int domain) {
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

}  // namespace

void probe_path(const ProbePlan& plan) {
    Peer peer = resolve_peer(plan.host, plan.domain);
    peer.port = plan.port;
    const HostRoute route = route_to(peer, {.family = peer.address.family});
    const auto narrate = [&](const std::string& text) {
        if (!plan.json) {
            fmt::print("{}\n", text);
            std::fflush(stdout);
        }
    };
    const auto measure_by = [&](MakeProbeMethod* make, Duration timeout) {
        const std::unique_ptr<ProbeMethod> method = make(peer, route);
        narrate(
            fmt::format("Probing {} with {}", to_string(peer.address), method->traits.description));
        const Measurement found = measure_path(*method, timeout, narrate);
        fmt::print("{}", plan.json
                             ? to_line(report_measurement(found, *method, plan.via->name)) + '\n'
                             : format_measurement(found, *method));
    };
    using std::chrono::seconds;
    try {
        measure_by(plan.via->method, seconds{plan.via->fallback != nullptr ? 2 : 5});
    } catch (const NoAnswer&) {
        if (plan.via->fallback == nullptr) {
            throw;
        }
        measure_by(plan.via->fallback, seconds{5});
    }
}

}  // namespace surplus

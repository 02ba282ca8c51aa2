#include <list>

#include <fmt/core.h>
#include <poll.h>
#include <surplus/socket.hpp>

#include "app/commands.hpp"
#include "os/event_loop.hpp"
#include "os/signals.hpp"
#include "os/text.hpp"

namespace surplus::commands {

void respond(Arguments arguments) {
    CommandLine line{"respond PORT",
                     "Answers the probes that reach a UDP port, over IPv4 and IPv6, until it is "
                     "stopped.\nIt needs CAP_NET_RAW.",
                     "  surplus respond 7000\n"};
    const std::string operand = line.parse(arguments, 1, 1).front();
    const u16 port = explain("PORT", [&] { return parse_number<u16>(operand, 1); });

    Signals signals{SIGINT, SIGTERM};
    EventLoop loop;
    std::list<Socket> sockets;
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        try {
            Socket& socket = sockets.emplace_back(
                SocketSettings{.local = {{.family = family}, port}, .answer_probes = true});
            loop.watch(socket.fd(), POLLIN, [&socket] { socket.receive(); });
        } catch (const std::system_error& error) {
            if (error.code() != std::errc::address_family_not_supported) {
                throw;
            }
        }
    }
    bool stopping = false;
    loop.watch(signals.fd(), POLLIN, [&] { stopping = true; });
    fmt::print("ready: answering probes on port {}\n", port);
    std::fflush(stdout);
    while (!stopping) {
        loop.run_once(std::chrono::hours{1});
    }
}

}  // namespace surplus::commands

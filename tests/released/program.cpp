// Written for release 0.2.0: it uses each public header for C++, and prints those that work.
#include <iostream>

#include <surplus/address.hpp>
#include <surplus/checksum.hpp>
#include <surplus/dplpmtud.hpp>
#include <surplus/findings.hpp>
#include <surplus/options.hpp>
#include <surplus/socket.hpp>
#include <surplus/types.hpp>

using namespace surplus;
using namespace std::chrono_literals;

namespace {

void report(const char* header, bool works) {
    std::cout << header << (works ? "" : " fails") << '\n';
}

bool finds_mtu(u16 mtu) {
    dplpmtud::Discovery::Clock::time_point now{1h};
    dplpmtud::Discovery path{Family::ipv4, 9000, now, {.probe_timer = 2s}};
    for (int step = 0; step < 100 && name_of(path.state()) != "search_complete"; ++step) {
        now = std::max(now, path.deadline());
        path.on_data(now);
        if (const auto probe = path.poll(now)) {
            now += 10ms;
            probe->size <= mtu ? path.on_answer(probe->token, now)
                               : path.on_ptb(probe->token, mtu, now);
        }
    }
    return path.size() == mtu && path.rtt() == 10ms;
}

bool arrives(const Address& address, Bytes data) {
    Socket server{{.local = {address}}};
    Socket client;
    if (client.send({address, server.port()}, data, {.apc = true})) {
        return false;
    }
    const std::optional<Message> message = server.receive(5s);
    return message && message->findings.has(Finding::apc_ok) && message->data.size() == data.size();
}

}  // namespace

int main() {
    const Address loopback = *Address::parse("127.0.0.1");
    const std::vector<u8> digits{'1', '2', '3', '4', '5', '6', '7', '8', '9'};

    report("address.hpp", to_string(loopback, 53) == "127.0.0.1:53");
    report("checksum.hpp", crc32c(digits) == 0xe3069283 && internet_checksum({}) == 0xffff);
    report("dplpmtud.hpp", finds_mtu(1357));
    report("findings.hpp", info(Finding::apc_bad).effect == Effect::report);
    report("options.hpp", encode_options(3, {.req = 1}).size() == 9 && !decode_datagram(digits));
    report("socket.hpp", arrives(loopback, digits));
    report("types.hpp", std::is_same_v<Duration, std::chrono::nanoseconds>);
}

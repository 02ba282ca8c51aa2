// Sends one datagram of any size, under a CRC32c, and waits for it to come back.
//
//     c++ -std=c++20 echo_client.cpp $(pkg-config --cflags --libs libsurplus) -o echo_client
//     sudo ./echo_client 192.0.2.7 7 20000
#include <iostream>

#include <surplus/socket.hpp>

int main(int argc, char** argv) try {
    using namespace std::chrono_literals;
    const auto address = argc == 4 ? surplus::Address::parse(argv[1]) : std::nullopt;
    if (!address) {
        std::cerr << "usage: echo_client ADDRESS PORT BYTES\n";
        return 2;
    }
    const surplus::Peer server{*address, static_cast<std::uint16_t>(std::stoul(argv[2]))};
    const std::vector<std::uint8_t> data(std::stoul(argv[3]), 'x');

    surplus::Socket socket{
        {.local = {{.family = address->family}}, .answer_probes = true, .find_path_mtu = true}};

    // The answer to the first probe says how much the peer can reassemble.
    while (socket.path(server).state == surplus::dplpmtud::State::base) {
        socket.receive(10ms);
    }
    if (const std::error_code error = socket.send(server, data, {.apc = true})) {
        throw std::system_error{error, "cannot send"};
    }
    const auto reply = socket.receive(3s);
    if (!reply || reply->data != data) {
        throw std::runtime_error{"it did not come back"};
    }
    std::cout << reply->data.size() << " bytes came back; packets are up to "
              << socket.path(server).max_packet_size << " bytes\n";
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}

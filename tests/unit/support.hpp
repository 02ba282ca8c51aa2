// Builds the packets that the unit tests feed to the protocol code.
#pragma once

#include <algorithm>
#include <random>
#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "protocol/ip/builder.hpp"
#include "protocol/reassembly/receiver.hpp"
#include "protocol/udp_options/option_writer.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus {

inline std::ostream& operator<<(std::ostream& out, const Findings& findings) {
    findings.each([&](Finding finding) { out << info(finding).name << ' '; });
    return out;
}

namespace test {

using Buffer = std::vector<u8>;
using namespace std::chrono_literals;

/// Bytes from hexadecimal digits; anything else is skipped.
inline Buffer hex(std::string text) {
    std::erase_if(text, [](char letter) { return std::isxdigit(letter) == 0; });
    Buffer bytes;
    for (size_t at = 0; at + 1 < text.size(); at += 2) {
        bytes.push_back(static_cast<u8>(std::stoi(text.substr(at, 2), nullptr, 16)));
    }
    return bytes;
}

inline Buffer text(std::string_view letters) {
    return {letters.begin(), letters.end()};
}

inline Buffer copy(Bytes bytes) {
    return {bytes.begin(), bytes.end()};
}

inline Buffer operator+(Buffer left, const Buffer& right) {
    std::ranges::copy(right, std::back_inserter(left));
    return left;
}

inline Buffer repeat(const Buffer& bytes, size_t times) {
    Buffer all;
    while (times-- != 0) {
        std::ranges::copy(bytes, std::back_inserter(all));
    }
    return all;
}

inline Buffer noise(std::mt19937& random, size_t size) {
    Buffer bytes(size);
    std::ranges::generate(bytes, [&] { return static_cast<u8>(random()); });
    return bytes;
}

inline Flow some_flow(Family family = Family::ipv4, u16 source_port = 1000) {
    const bool ipv4 = family == Family::ipv4;
    return {Address::parse(ipv4 ? "192.0.2.1" : "2001:db8::1")->octets,
            Address::parse(ipv4 ? "192.0.2.2" : "2001:db8::2")->octets, source_port, 2000, family};
}

/// An IP packet around `udp`, whose header is filled in here.
inline Buffer ip_packet(Bytes udp, size_t udp_length, const IpFields& ip_fields = {some_flow()}) {
    Buffer packet(ip_fields.header_size() + udp.size());
    write_udp_packet(packet, 0, ip_fields, udp, udp_length);
    return packet;
}

/// A UDP datagram with `options` as they are, under a right OCS.
inline Buffer datagram_with(const Buffer& data, const Buffer& options) {
    const size_t length = sizeof(UdpHeader) + data.size();
    Buffer udp = Buffer(sizeof(UdpHeader)) + data + Buffer(length % 2 + ocs_size) + options;
    edit<UdpHeader>(udp).length = static_cast<u16>(length);
    write_ocs(udp, length);
    return udp;
}

inline Buffer packet_with(const Buffer& data, const Buffer& options,
                          const Flow& flow = some_flow()) {
    return ip_packet(datagram_with(data, options), sizeof(UdpHeader) + data.size(), {flow});
}

/// A receiver that remembers what its tables gave up.
struct TestReceiver : Receiver {
    explicit TestReceiver(const ReassemblyLimits& limits = {.memory = 4 << 20})
        : Receiver({limits}, [this](Layer, Loss loss) { losses.push_back(loss); }) {}

    Reception operator()(Buffer packet, TimePoint now = {}) {
        latest = std::move(packet);
        return receive(latest, walk_ip(latest), now).value();
    }

    std::vector<Loss> losses;
    Buffer latest;
};

}  // namespace test
}  // namespace surplus

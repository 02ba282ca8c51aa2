#include "protocol/ip/address.hpp"

#include <charconv>
#include <cstdio>

#include <arpa/inet.h>

namespace surplus {

int domain_of(Family family) noexcept {
    return family == Family::ipv4 ? AF_INET : AF_INET6;
}

std::optional<Address> Address::parse(std::string_view text) {
    const std::string terminated{text};
    Address address{.family = terminated.find(':') == text.npos ? Family::ipv4 : Family::ipv6};

    if (inet_pton(domain_of(address.family), terminated.c_str(), address.octets.data()) != 1) {
        return std::nullopt;
    }
    return address;
}

std::optional<Mac> parse_mac(std::string_view text) {
    Mac mac{};
    if (text.size() != 3 * mac.size() - 1) {
        return std::nullopt;
    }
    for (size_t i = 0; i < mac.size(); ++i) {
        const char* digits = &text[3 * i];
        if (std::from_chars(digits, digits + 2, mac[i], 16).ptr != digits + 2 ||
            (i != 0 && digits[-1] != ':' && digits[-1] != '-')) {
            return std::nullopt;
        }
    }
    return mac;
}

std::string to_string(const Address& address) {
    std::array<char, INET6_ADDRSTRLEN> text{};

    return inet_ntop(domain_of(address.family), address.octets.data(), text.data(), text.size());
}

std::string to_string(const Address& address, u16 port) {
    const std::string host = to_string(address);
    return (address.family == Family::ipv4 ? host : '[' + host + ']') + ':' + std::to_string(port);
}

std::string to_string(const Flow& flow) {
    return to_string(flow.source_address(), flow.source_port) + " > " +
           to_string(flow.destination_address(), flow.destination_port);
}

std::string to_string(const Mac& mac) {
    std::array<char, 18> text{};
    std::snprintf(text.data(), text.size(), "%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2],
                  mac[3], mac[4], mac[5]);
    return text.data();
}

}  // namespace surplus

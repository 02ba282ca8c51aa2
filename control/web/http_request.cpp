#include "control/web/http_request.hpp"

#include <algorithm>
#include <charconv>

#include "os/text.hpp"

namespace surplus {
namespace {

bool is_same_name(std::string_view one, std::string_view other) noexcept {
    return std::ranges::equal(one, other, [](unsigned char a, unsigned char b) {
        return std::tolower(a) == std::tolower(b);
    });
}

std::string_view without_port(std::string_view host) noexcept {
    if (const size_t colon = host.rfind(':');
        colon != host.npos && host.find_first_not_of("0123456789", colon + 1) == host.npos) {
        host = host.substr(0, colon);
    }
    return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
}

std::string percent_decoded(std::string_view text) {
    std::string decoded;
    while (!text.empty()) {
        u8 byte = 0;
        const bool is_escape =
            text.size() >= 3 && text[0] == '%' &&
            std::from_chars(&text[1], text.data() + 3, byte, 16).ptr == text.data() + 3;
        decoded += is_escape ? static_cast<char>(byte) : text[0] == '+' ? ' ' : text[0];
        text.remove_prefix(is_escape ? 3 : 1);
    }
    return decoded;
}

/// A socket that listens on [::] sees IPv4 addresses as ::ffff:a.b.c.d.
Address unmapped(const Address& address) {
    static const Prefix mapped = *Prefix::parse("::ffff:0:0/96");
    return mapped.contains(address) ? Address{octets_at(&address.octets[12], Family::ipv4)}
                                    : address;
}

}  // namespace

std::optional<HttpRequest> HttpRequest::parse(std::string_view head) {
    const bool is_get = head.starts_with("GET ");
    if (!is_get && !head.starts_with("HEAD ")) {
        return std::nullopt;
    }
    head.remove_prefix(head.find(' ') + 1);
    const std::string_view target = head.substr(0, head.find_first_of(" \r\n"));
    const size_t mark = std::min(target.find('?'), target.size());
    HttpRequest request{.path = target.substr(0, mark),
                        .query = target.substr(std::min(mark + 1, target.size())),
                        .host = {},
                        .wants_body = is_get};

    constexpr std::string_view field = "\nHost:";
    size_t hosts = 0;
    for (size_t at = head.find('\n'); at != head.npos; at = head.find('\n', at + 1)) {
        if (is_same_name(head.substr(at, field.size()), field)) {
            const std::string_view rest = head.substr(at + field.size());
            request.host =
                ++hosts == 1 ? without_port(trim(rest.substr(0, rest.find_first_of("\r\n")))) : "";
        }
    }
    return request;
}

std::string HttpRequest::parameter(std::string_view name) const {
    for (const std::string_view pair : split(query, '&')) {
        if (pair.starts_with(name) && pair.substr(name.size()).starts_with('=')) {
            return percent_decoded(pair.substr(name.size() + 1));
        }
    }
    return {};
}

bool HttpAccess::shows_addresses(const HttpRequest& request, const Address& client,
                                 const Address& server) const {
    const Address from = unmapped(client);
    const bool is_allowed =
        is_loopback(from) ||
        std::ranges::any_of(clients, [&](const Prefix& prefix) { return prefix.contains(from); });
    const std::optional<Address> named = Address::parse(request.host);
    const auto is_host = [&](std::string_view name) { return is_same_name(name, request.host); };
    return is_allowed && ((named && (is_loopback(*named) || *named == unmapped(server))) ||
                          is_host("localhost") || std::ranges::any_of(names, is_host));
}

}  // namespace surplus

#include "control/web/http_request.hpp"

#include <algorithm>
#include <charconv>

#include "os/text.hpp"

namespace surplus {
namespace {

std::string_view without_port(std::string_view host) noexcept {
    if (const size_t colon = host.rfind(':');
        colon != host.npos && host.find_first_not_of("0123456789", colon + 1) == host.npos) {
        host = host.substr(0, colon);
    }
    return unbracketed(host);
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

HttpRequest::HttpRequest(std::string_view target, std::string_view host_field) {
    if (const size_t mark = target.find('?'); mark != target.npos) {
        query = target.substr(mark + 1);
        target = target.substr(0, mark);
    }
    // RFC 9112 §3.2.2: the host in an absolute URL replaces the Host field.
    if (constexpr std::string_view scheme = "http://"; lower_case(target).starts_with(scheme)) {
        target.remove_prefix(scheme.size());
        host_field = target.substr(0, target.find('/'));
        target.remove_prefix(host_field.size());
    }
    path = target.empty() ? "/" : target;
    host = lower_case(without_port(host_field));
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
    const auto is_host = [&](std::string_view name) { return lower_case(name) == request.host; };
    return is_allowed && ((named && (is_loopback(*named) || *named == unmapped(server))) ||
                          is_host("localhost") || std::ranges::any_of(names, is_host));
}

}  // namespace surplus

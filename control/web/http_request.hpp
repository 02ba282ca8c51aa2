// What an HTTP request asks for, and who may see addresses in the answer.
#pragma once

#include <string>
#include <vector>

#include "protocol/ip/prefix.hpp"

namespace surplus {

/// The parts of a request's URL. `path` and `query` refer to the constructor's `target`.
struct HttpRequest {
    std::string_view path;
    std::string_view query;
    std::string host;  ///< In lower case, without its port or brackets.

    /// `target` is from the request line: a path, or an absolute URL.
    HttpRequest(std::string_view target, std::string_view host_field);

    /// The decoded value of a query parameter, or an empty string.
    std::string parameter(std::string_view name) const;
};

/// The addresses of flows tell who talks to whom, so only the operator gets them. The client's
/// address does not prove that alone: any web site can point a name of its own at 127.0.0.1, and
/// then read this server through the operator's browser. Such a request has that name as its Host.
struct HttpAccess {
    std::vector<Prefix> clients;     ///< Beside loopback.
    std::vector<std::string> names;  ///< Beside localhost and the server's own addresses.

    bool shows_addresses(const HttpRequest& request, const Address& client,
                         const Address& server) const;
};

}  // namespace surplus

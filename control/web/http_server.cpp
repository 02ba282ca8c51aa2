#include "control/web/http_server.hpp"

#include <algorithm>

#include <fmt/core.h>

namespace surplus {
namespace {

struct Response {
    std::string_view status;
    std::string body;
    std::string_view content_type = "text/plain; charset=utf-8";
};

/// The browser is told to fetch nothing from elsewhere, and to run no script that stands in a page.
constexpr std::string_view common_fields =
    "Content-Security-Policy: default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors "
    "'none'\r\n"
    "X-Content-Type-Options: nosniff\r\n"
    "Cache-Control: no-store\r\n"
    "Connection: close\r\n";

Response respond(const HttpRequest& request, const std::vector<HttpPage>& pages,
                 bool shows_addresses) {
    const auto page = std::ranges::find(pages, request.path, &HttpPage::path);
    if (page == pages.end()) {
        return {"404 Not Found", "The status page is at /, and the metrics are at /metrics.\n"};
    }
    if (page->is_all_addresses && !shows_addresses) {
        return {"403 Forbidden",
                "This page has addresses. The keys status-client and status-name allow them.\n"};
    }
    try {
        return {"200 OK", page->render(request, shows_addresses), page->content_type};
    } catch (const UsageError& error) {
        return {"400 Bad Request", std::string{error.what()} + '\n'};
    }
}

Fd http_socket(const SocketAddress& address) {
    Fd fd = open_socket(address.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK);
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    const std::string failure =
        "cannot serve metrics on " + to_string(address.address(), address.port());
    check(bind_to(fd, address), failure);
    return fd;
}

}  // namespace

std::string answer_http(std::string_view head, const std::vector<HttpPage>& pages,
                        const std::function<bool(const HttpRequest&)>& shows_addresses) {
    const std::optional<HttpRequest> request =
        head.size() < RequestServer::max_request ? HttpRequest::parse(head) : std::nullopt;
    const Response response =
        request ? respond(*request, pages, shows_addresses(*request))
                : Response{"400 Bad Request",
                           "Only GET and HEAD requests of up to 8 KiB are served.\n"};
    return fmt::format("HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\n{}\r\n{}",
                       response.status, response.content_type, response.body.size(), common_fields,
                       !request || request->wants_body ? std::string_view{response.body} : "");
}

HttpServer::HttpServer(EventLoop& loop, const SocketAddress& address, const HttpAccess& access)
    : server_(
          loop, http_socket(address), "\r\n\r\n",
          [this, access](std::string_view head, const Fd& connection) {
              return answer_http(head, pages_, [&](const HttpRequest& request) {
                  const std::optional<SocketAddress> client = SocketAddress::peer_of(connection);
                  return client && access.shows_addresses(request, client->address(),
                                                          SocketAddress::of(connection).address());
              });
          }) {}

}  // namespace surplus

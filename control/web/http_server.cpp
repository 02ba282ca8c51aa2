#include "control/web/http_server.hpp"

#include <algorithm>
#include <sstream>

#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/write.hpp>

namespace surplus {
namespace {

namespace http = boost::beast::http;

struct Response {
    http::status status;
    std::string body;
    std::string_view content_type = "text/plain; charset=utf-8";
};

Response respond(const http::request_header<>& head, const std::vector<HttpPage>& pages,
                 const std::function<bool(const HttpRequest&)>& shows_addresses) {
    // RFC 9112 §3.2: only HTTP/1.0 may leave Host out.
    if (const size_t hosts = head.count(http::field::host);
        hosts > 1 || (hosts == 0 && head.version() != 10)) {
        return {http::status::bad_request, "A request must have one Host field.\n"};
    }
    const auto host = head[http::field::host];
    const HttpRequest request{{head.target().data(), head.target().size()},
                              {host.data(), host.size()}};
    const auto page = std::ranges::find(pages, request.path, &HttpPage::path);
    if (page == pages.end()) {
        return {http::status::not_found,
                "The status page is at /, and the metrics are at /metrics.\n"};
    }
    const bool is_trusted = shows_addresses(request);
    if (page->is_all_addresses && !is_trusted) {
        return {http::status::forbidden,
                "This page has addresses. The keys status-client and status-name allow them.\n"};
    }
    try {
        return {http::status::ok, page->render(request, is_trusted), page->content_type};
    } catch (const UsageError& error) {
        return {http::status::bad_request, std::string{error.what()} + '\n'};
    }
}

std::string head_of(const Response& response) {
    http::response_header<> head;
    head.result(response.status);
    head.set(http::field::content_type, std::string{response.content_type});
    head.set(http::field::content_length, std::to_string(response.body.size()));
    // The browser must fetch nothing from elsewhere, and run no inline script.
    head.set("Content-Security-Policy",
             "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'");
    head.set("X-Content-Type-Options", "nosniff");
    head.set(http::field::cache_control, "no-store");
    head.set(http::field::connection, "close");
    return (std::ostringstream{} << head).str();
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
    http::request_parser<http::empty_body> parser;
    boost::beast::error_code error;
    parser.put(boost::asio::buffer(head.data(), head.size()), error);
    const http::verb method = parser.get().method();
    const Response response =
        !error && (method == http::verb::get || method == http::verb::head)
            ? respond(parser.get(), pages, shows_addresses)
            : Response{http::status::bad_request,
                       "Only valid GET and HEAD requests of up to 8 KiB are served.\n"};
    return head_of(response).append(method == http::verb::head ? std::string_view{}
                                                               : response.body);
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

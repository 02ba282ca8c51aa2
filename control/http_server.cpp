#include "control/http_server.hpp"

#include <fmt/core.h>

namespace surplus {
namespace {

std::string response(std::string_view status, std::string_view body,
                     std::string_view content_type = "text/plain; charset=utf-8") {
    return fmt::format(
        "HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{}",
        status, content_type, body.size(), body);
}

std::string answer_http(std::string_view request, const std::vector<HttpServer::Page>& pages) {
    constexpr std::string_view method = "GET ";
    if (!request.starts_with(method) || request.size() == RequestServer::max_request) {
        return response("400 Bad Request", "Only GET is served, in up to 8 KiB.\n");
    }
    request.remove_prefix(method.size());
    const std::string_view path = request.substr(0, request.find_first_of(" ?"));
    std::string known;
    for (const HttpServer::Page& page : pages) {
        if (page.path == path) {
            return response("200 OK", page.render(), page.content_type);
        }
        known += fmt::format(" {}", page.path);
    }
    return response("404 Not Found", fmt::format("The pages here are:{}\n", known));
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

HttpServer::HttpServer(EventLoop& loop, const SocketAddress& address, std::vector<Page> pages)
    : server_(loop, http_socket(address), "\r\n\r\n",
              [pages = std::move(pages)](std::string_view request) {
                  return answer_http(request, pages);
              }) {}

}  // namespace surplus

#pragma once

#include "control/request_server.hpp"
#include "control/web/http_request.hpp"
#include "os/ip_socket.hpp"

namespace surplus {

struct HttpPage {
    std::string_view path;
    std::string_view content_type;
    /// Runs on the control core, so it must be quick whatever the tables hold. Throws `UsageError`
    /// for a wrong parameter.
    std::function<std::string(const HttpRequest& request, bool shows_addresses)> render;
    bool is_all_addresses = false;  ///< It is refused to a client that may not see them.
};

inline constexpr std::string_view json_content_type = "application/json";

/// The whole response to the head of a request, which ends with its empty line.
std::string answer_http(std::string_view head, const std::vector<HttpPage>& pages,
                        const std::function<bool(const HttpRequest&)>& shows_addresses);

/// Serves a few read-only pages, one for each connection. Boost.Beast reads and writes the
/// messages. `RequestServer` handles the connections, so the control socket's limits hold here too.
class HttpServer : Pinned {
public:
    HttpServer(EventLoop& loop, const SocketAddress& address, const HttpAccess& access);

    void add(HttpPage page) { pages_.push_back(std::move(page)); }

private:
    std::vector<HttpPage> pages_;
    RequestServer server_;
};

}  // namespace surplus

#pragma once

#include "control/request_server.hpp"
#include "os/ip_socket.hpp"

namespace surplus {

/// Serves a few pages to GET, one for each connection.
class HttpServer {
public:
    struct Page {
        std::string_view path;
        std::string_view content_type;
        std::function<std::string()> render;
    };

    HttpServer(EventLoop& loop, const SocketAddress& address, std::vector<Page> pages);

private:
    RequestServer server_;
};

}  // namespace surplus

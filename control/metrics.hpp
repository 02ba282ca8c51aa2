#pragma once

#include "control/dataplane.hpp"
#include "control/request_server.hpp"

namespace surplus {

/// Serves GET /metrics, in Prometheus's text format.
class MetricsServer {
public:
    MetricsServer(EventLoop& loop, const SocketAddress& address, const Dataplane& dataplane);

private:
    RequestServer server_;
};

}  // namespace surplus

#pragma once

#include "control/command_table.hpp"
#include "control/config/reloader.hpp"
#include "control/control_socket.hpp"
#include "control/dataplane.hpp"
#include "control/health_monitor.hpp"
#include "control/web/status_page.hpp"
#include "drivers/linux/interface.hpp"
#include "os/signals.hpp"

namespace surplus {

/// The control core: it starts the dataplane, and then sleeps until a timer, a signal or a request.
class Controller : Pinned {
public:
    /// `ports` stand for those of the configuration, one for one. A reload calls `reread` on
    /// another thread. If there is none, SIGHUP ends the run.
    Controller(Config config, Ports ports, std::function<Config()> reread = {});

    /// Returns false if the run has ended first: at SIGINT or SIGTERM, or with its input files.
    bool run_until(TimePoint end);

    Dataplane& dataplane() noexcept { return dataplane_; }
    /// One line on what is running.
    std::string summary() const;

    /// Answers a request from the control socket.
    Json execute(const Command& command);

private:
    void add_pages(HttpServer& server);
    void take_signal();
    bool may_stop();
    Json request_reload();
    void log_suspicious_traffic();

    Config config_;
    Signals signals_{SIGINT, SIGTERM, SIGHUP};
    LinkWatch links_;
    EventLoop loop_;
    std::optional<ControlServer> server_;
    Dataplane dataplane_;
    CommandTable commands_;
    std::optional<HealthMonitor> health_;
    std::optional<HttpServer> http_;
    std::optional<StatusPage> status_;
    std::optional<Reloader> reloader_;
    unsigned stop_signals_ = 0;
    TimePoint next_log_{};
    std::map<std::string_view, u64> logged_;
};

}  // namespace surplus

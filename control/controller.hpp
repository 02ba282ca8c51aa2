#pragma once

#include "control/control_socket.hpp"
#include "control/dataplane.hpp"
#include "drivers/linux/interface.hpp"
#include "os/signals.hpp"

namespace surplus {

/// The control core: it starts the dataplane, and then sleeps until a timer, a signal or a request.
class Controller : Pinned {
public:
    /// `ports` stand for those of the configuration, one for one.
    Controller(Config config, Ports ports);

    /// Returns false if the run has ended first: at SIGINT or SIGTERM, or with its input files.
    bool run_until(Time end);

    Dataplane& dataplane() noexcept { return dataplane_; }
    /// One line on what is running.
    std::string summary() const;

private:
    Json execute(const Command& command);
    void log_suspicious_traffic();

    Config config_;
    Signals signals_{SIGINT, SIGTERM};
    LinkWatch links_;
    EventLoop loop_;
    std::optional<ControlServer> server_;
    Dataplane dataplane_;
    bool stopping_ = false;
    Time next_log_{};
    std::map<Counter, u64> logged_;
};

}  // namespace surplus

#pragma once

#include <future>

#include "control/control_socket.hpp"
#include "control/runtime.hpp"

namespace surplus {

/// Reads the configuration again on another thread, applies it, and reports the outcome to the log,
/// to systemd and to the clients that have asked for it.
class Reloader : Pinned {
public:
    /// `server` may be null.
    Reloader(Runtime& runtime, ControlServer* server, std::function<Config()> reread)
        : runtime_(runtime), server_(server), reread_(std::move(reread)) {}

    /// Returns the number of the reload that will serve the request, under which `server` answers
    /// its deferred requests. It is never one that has begun, which may have read an older file.
    u64 request() noexcept {
        is_wanted_ = true;
        return begun_ + 1;
    }

    bool is_busy() const noexcept { return next_.valid(); }
    /// Call it after each `request`, often while `is_busy`, and otherwise a few times a second.
    void serve();

private:
    Json apply();

    Runtime& runtime_;
    ControlServer* server_;
    std::function<Config()> reread_;
    bool is_wanted_ = false;
    u64 begun_ = 0;
    std::future<Config> next_;  // a full routing table takes seconds to read
};

/// One line, from the result of the command `reload`.
std::string describe_reload(const Json& outcome);

}  // namespace surplus

// The control socket. A request is one line: a JSON array of words, such as
// ["show","counters"]. The answer is one line too: {"result":...} or {"error":"...","usage":bool}.
#pragma once

#include <optional>

#include <sys/un.h>

#include "control/json.hpp"
#include "control/request_server.hpp"

namespace surplus {

using Command = std::vector<std::string>;

std::string default_control_path();
/// That of an instance which has found the default one taken.
std::string fallback_control_path(pid_t process);
/// Throws `UsageError` if the path does not fit.
sockaddr_un control_address(const std::string& path);

class ControlServer : Pinned {
public:
    using Execute = std::function<Json(const Command&)>;

    /// With no `path` it takes the default one or, if another instance has that, one beside it.
    ControlServer(EventLoop& loop, const std::optional<std::string>& path, Execute execute);
    ~ControlServer();

    const std::string& path() const noexcept { return path_; }

    /// Called from within `Execute`, whose result is then ignored: the client waits for `event`.
    void defer(size_t event) noexcept { server_.defer(event); }
    /// `answer` is from `result_answer` or `error_answer`.
    void answer_deferred(size_t event, const Json& answer) {
        server_.answer_deferred(event, to_line(answer) + '\n');
    }

private:
    std::string path_;
    RequestServer server_;
};

Json result_answer(Json result);
Json error_answer(const std::exception& error, std::string_view prefix = "");

/// The answer to one request line, whatever the line holds.
std::string answer_request(std::string_view request, const ControlServer::Execute& execute);

}  // namespace surplus

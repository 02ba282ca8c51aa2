// Both ends of the control socket. A request is one line: a JSON array of words, such as
// ["show","counters"]. The answer is one line too: {"result":...} or {"error":"...","usage":bool}.
#pragma once

#include <optional>

#include "control/json.hpp"
#include "control/request_server.hpp"

namespace surplus {

using Command = std::vector<std::string>;

class ControlServer : Pinned {
public:
    using Execute = std::function<Json(const Command&)>;

    /// With no `path` it takes the default one or, if another instance has that, one beside it.
    ControlServer(EventLoop& loop, const std::optional<std::string>& path, Execute execute);
    ~ControlServer();

    const std::string& path() const noexcept { return path_; }

private:
    std::string path_;
    RequestServer server_;
};

/// The answer to one request line, whatever the line holds.
std::string answer_request(std::string_view request, const ControlServer::Execute& execute);

/// Sends a command to a running instance. Throws what the instance threw.
Json ask(const std::optional<std::string>& path, const Command& command);

/// Asks for a report, and joins its pages.
Json ask_to_show(const std::optional<std::string>& path, const std::string& subject);

}  // namespace surplus

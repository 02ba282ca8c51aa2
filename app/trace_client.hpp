// What `trace` and `capture` share: their flags, and fetching the events.
#pragma once

#include "app/command_line.hpp"
#include "app/control_client.hpp"
#include "util/bytes.hpp"

namespace surplus {

class TraceClient : Pinned {
public:
    /// Adds its flags to `line`.
    explicit TraceClient(CommandLine& line);

    /// Follows so many packets through the nodes, instead of capturing frames.
    void trace(u32 count) { start_.push_back("count=" + std::to_string(count)); }

    /// Calls `take` with each batch of events, also an empty one, until it returns false, the time
    /// is up or the user interrupts.
    void run(const std::function<bool(const Json& events)>& take);

    const std::optional<std::string>& control() const noexcept { return control_; }

private:
    Command start_{"trace", "start"};
    std::optional<std::string> control_;
    Duration duration_ = Duration::max();
};

/// The bytes that came with an event.
std::vector<u8> frame_of(const Json& event);

}  // namespace surplus

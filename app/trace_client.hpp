// What `trace` and `capture` share: their flags, and fetching the events.
#pragma once

#include "app/control_client.hpp"
#include "util/bytes.hpp"

namespace surplus {

class TraceClient : Pinned {
public:
    /// Adds its flags to `line`.
    explicit TraceClient(CommandLine& line) : control{add_flags(line)} {}

    /// Follows `count` packets through the nodes, instead of capturing frames.
    void trace(u32 count) { start_.push_back("count=" + std::to_string(count)); }

    /// Calls `take` with each batch of events, also an empty one, until it returns false, the time
    /// is up or the user interrupts.
    void run(const std::function<bool(const Json& events)>& take);

    ControlClient control;

private:
    /// Returns `line`, so that `--control` comes after these in the help.
    CommandLine& add_flags(CommandLine& line);

    Command start_{"trace", "start"};
    Duration duration_ = Duration::max();
};

}  // namespace surplus

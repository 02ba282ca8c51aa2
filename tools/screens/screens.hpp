// Turns a running instance's answers into what `surplus status`, `top` and `trace` print.
#pragma once

#include <map>

#include "control/json.hpp"
#include "util/bytes.hpp"
#include "util/time_point.hpp"

namespace surplus {

std::string format_status(const Json& status);

/// The answers from which `top` draws one screen.
struct Snapshot {
    static constexpr size_t most_paths = 256;

    Json status;
    Json nodes;
    Json counters;
    Json paths;
    TimePoint time;
};

std::string format_top(const Snapshot& before, const Snapshot& now);

/// The bytes that came with an event of a trace or a capture.
std::vector<u8> frame_of(const Json& event);

/// Groups the events of a trace by packet, and prints each packet once its events have stopped.
class TraceScreen {
public:
    TraceScreen(u32 packets, bool json) : printed_(packets + 1), json_(json) {}

    /// Returns whether some packets have yet to be printed.
    bool take(const Json& events);
    void print_settled(TimePoint now);

private:
    struct Followed {
        std::vector<Json> steps;
        TimePoint last_heard;
    };

    std::map<u32, Followed> open_;
    std::vector<bool> printed_;
    bool json_;
};

}  // namespace surplus

#pragma once

#include "protocol/dplpmtud/machine.hpp"

namespace surplus {

struct PathOptions {
    dplpmtud::Settings timers{.can_ask_path = true, .falls_on_suspicion = true};
    u32 capacity = 1 << 17;  ///< For each worker.
    Duration hold_timeout = std::chrono::milliseconds{300};
    u32 max_held = 4096;  ///< Frames, for each worker.
    Duration idle_timeout = std::chrono::minutes{10};
    u64 probe_bits_per_second = 1'000'000'000;
    bool keeps_history = false;
};

}  // namespace surplus

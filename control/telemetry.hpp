#pragma once

#include "control/dataplane.hpp"
#include "os/event_loop.hpp"

namespace surplus {

/// Adds the command /surplus/counters to DPDK's telemetry, and answers it from `loop`.
void serve_telemetry(EventLoop& loop, const Dataplane& dataplane);

}  // namespace surplus

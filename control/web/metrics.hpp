#pragma once

#include "control/health_monitor.hpp"

namespace surplus {

/// The page `/metrics`, which holds no address.
std::string render_metrics(const Dataplane& dataplane, const HealthMonitor& health);

}  // namespace surplus

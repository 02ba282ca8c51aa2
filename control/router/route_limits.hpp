#pragma once

#include "control/router/router_config.hpp"

namespace surplus {

/// Throws `UsageError` unless the router's tables can hold a configuration, whose routes are
/// sorted. So `--check` refuses what a start would.
void check_room(const RouterConfig& config);

}  // namespace surplus

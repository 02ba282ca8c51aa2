// The endpoint's tables in `surplus show`.
#pragma once

#include "control/endpoint/path_manager.hpp"
#include "control/json.hpp"

namespace surplus {

Json describe_path(const PathKey& key, const FlowPath& path, Time now);
Json describe_rules(const Policy& policy, const Ports& ports);

}  // namespace surplus

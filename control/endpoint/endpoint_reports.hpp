// The endpoint's tables in `surplus show`.
#pragma once

#include "control/endpoint/path_manager.hpp"
#include "control/json.hpp"

namespace surplus {

Json describe_path(const PathKey& key, const FlowPath& path, TimePoint now);
Json report_paths(const PathManager& paths, std::string_view cursor, TimePoint now);
Json report_rules(const EndpointRules& rules, const Ports& ports);

}  // namespace surplus

// The endpoint's tables in `surplus show`.
#pragma once

#include "control/endpoint/path_manager.hpp"
#include "control/json.hpp"

namespace surplus {

Json describe_path(const PathKey& key, const FlowPath& path, TimePoint now);
Json report_paths(const PathManager& paths, std::string_view cursor, TimePoint now);
/// A rule for a host's own addresses lists at most `most_addresses` of them.
Json report_rules(const EndpointRules& rules, const Ports& ports, size_t most_addresses = SIZE_MAX);

}  // namespace surplus

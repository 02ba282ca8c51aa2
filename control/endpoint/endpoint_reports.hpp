// The endpoint's tables in `surplus show`.
#pragma once

#include "control/endpoint/path_manager.hpp"
#include "control/endpoint/rule_hits.hpp"
#include "control/json.hpp"

namespace surplus {

Json describe_path(const PathKey& key, const FlowPath& path, TimePoint now);
Json report_paths(const PathManager& paths, std::string_view cursor, TimePoint now);
Json report_peers(const PeerManager& peers, std::string_view cursor, TimePoint now, u16 peer_port);
/// A rule for a host's own addresses lists at most `most_addresses` of them.
Json describe_rule(const EndpointRules& rules, size_t place, const Ports& ports,
                   decltype(&total_of) total, size_t most_addresses = SIZE_MAX);
/// Rules that fit one page come as a plain array.
Json report_rules(const EndpointRules& rules, const Ports& ports, std::string_view cursor);

}  // namespace surplus

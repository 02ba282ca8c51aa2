// The endpoint's tables in `surplus show`.
#pragma once

#include "control/endpoint/path_manager.hpp"
#include "control/endpoint/rule_hits.hpp"
#include "control/endpoint/rule_list.hpp"
#include "control/json.hpp"

namespace surplus {

Json describe_path(const PathKey& key, const FlowPath& path, TimePoint now);
Json report_paths(const PathManager& paths, std::string_view cursor, TimePoint now);
Json describe_peer(const PeerManager& peers, const Address& address, bool shows_addresses);
Json report_peers(const PeerManager& peers, std::string_view cursor);

/// Everything that the reports about rules read.
struct RulesView {
    const RuleList& list;
    const NameTable& names;
    const EndpointRules& in_force;
    const Ports& ports;
};

/// Appends a row for the rule at `place` in the list, or one for each address of its name. A rule
/// for a host's own addresses lists at most `most_addresses` of them.
void describe_rule(Json& rows, const RulesView& rules, size_t place, decltype(&total_of) total,
                   size_t most_addresses = SIZE_MAX);
/// Returns a plain array if all rules fit one page, and otherwise an object with `rows`.
Json report_rules(const RulesView& rules, std::string_view cursor);

}  // namespace surplus

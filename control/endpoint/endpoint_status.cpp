#include "control/endpoint/endpoint_status.hpp"

#include "control/config_values.hpp"

namespace surplus {
namespace {

constexpr size_t most_rows = 25;
constexpr size_t most_rules = 256;
constexpr size_t most_own_addresses = 4;
constexpr size_t most_scanned = 8192;

/// A list of what may be shown, so that a field which is added later stays hidden.
Json only(const Json& row, std::initializer_list<const char*> names) {
    Json part;
    for (const char* field : names) {
        part[field] = row[field];
    }
    return part;
}

Json describe_history(const SizeHistory& history, TimePoint now) {
    Json changes = Json::array();
    for (const auto [second, size] : history.changes()) {
        changes.push_back({{"age_s", SizeHistory::second_of(now) - second}, {"pmtu", size}});
    }
    return changes;
}

}  // namespace

Json status_of_rules(const RulesView& rules, bool shows_addresses) {
    Json rows = Json::array();
    for (size_t place = 0; place < rules.list.all().size() && rows.size() < most_rules; ++place) {
        describe_rule(rows, rules, place, total_of, most_own_addresses);
    }
    if (!shows_addresses) {
        for (Json& row : rows) {
            row = only(row, {"rule", "inside", "ports", "peer", "apc", "oversize", "quic", "wrap",
                             "hits", "outbound", "inbound", "reversed", "origin", "dns", "error"});
        }
    }
    return rows;
}

Json status_of_paths(const PathManager& paths, const HttpRequest& request, bool shows_addresses,
                     TimePoint now) {
    const std::string from = request.parameter("from");
    const std::string address = request.parameter("address");
    if (!address.empty() && !shows_addresses) {
        throw UsageError{"this client may not search by address"};
    }
    const std::optional<Prefix> wanted =
        address.empty() ? std::nullopt : std::optional{parse_prefix(address)};

    Json rows = Json::array();
    Index id = paths.skip_unused(from.empty() ? 0 : parse_number<Index>(from));
    for (size_t scanned = 0; id < paths.end() && scanned < most_scanned;
         id = paths.skip_unused(id + 1), ++scanned) {
        const Flow& flow = paths.key(id).flow;
        if (!paths.is_listed(id) || (wanted && !wanted->contains(flow.source_address()) &&
                                     !wanted->contains(flow.destination_address()))) {
            continue;
        }
        if (rows.size() == most_rows) {
            break;
        }
        const Json path = describe_path(paths.key(id), paths[id], now);
        Json& row = rows.emplace_back(
            shows_addresses
                ? path
                : only(path, {"state", "pmtu", "sending", "reason", "rtt_ms", "peer", "idle_s"}));
        row["id"] = id;
        row["history"] = describe_history(paths.history(id), now);
    }
    return {{"rows", std::move(rows)}, {"next", id < paths.end() ? Json(id) : Json()}};
}

}  // namespace surplus

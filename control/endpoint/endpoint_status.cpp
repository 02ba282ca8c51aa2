#include "control/endpoint/endpoint_status.hpp"

#include "control/config/config_values.hpp"

namespace surplus {
namespace {

constexpr size_t most_rows = 25;
constexpr size_t most_rules = 256;
constexpr size_t most_own_addresses = 4;
constexpr size_t most_scanned = 8192;

/// The status page's search text: an address, a prefix, or an address with a port.
struct PathFilter {
    std::optional<Prefix> prefix;
    std::optional<u16> port;

    static PathFilter parse(std::string_view text) {
        const size_t colon = text.rfind(':');
        const bool has_port = text.starts_with('[') ? colon != text.npos && text[colon - 1] == ']'
                                                    : colon != text.npos && colon == text.find(':');
        const std::string_view host = unbracketed(has_port ? text.substr(0, colon) : text);
        return {host.empty() ? std::nullopt : std::optional{parse_prefix(host)},
                has_port ? std::optional{parse_number<u16>(text.substr(colon + 1))} : std::nullopt};
    }

    bool passes(const Flow& flow) const noexcept {
        const auto is_end = [&](const Address& address, u16 its_port) {
            return (!prefix || prefix->contains(address)) && port.value_or(its_port) == its_port;
        };
        return is_end(flow.source_address(), flow.source_port) ||
               is_end(flow.destination_address(), flow.destination_port);
    }
};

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
    // An allow-list, so that a field which is added later stays hidden.
    if (!shows_addresses) {
        for (Json& row : rows) {
            row = some_fields(
                row, {"rule", "inside", "ports", "peer", "apc", "oversize", "quic", "wrap", "hits",
                      "outbound", "inbound", "reversed", "origin", "dns", "error"});
        }
    }
    return rows;
}

Json status_of_paths(const PathManager& paths, const HttpRequest& request, bool shows_addresses,
                     TimePoint now) {
    const auto number = [&](std::string_view name, u32 otherwise) {
        const std::string text = request.parameter(name);
        return text.empty() ? otherwise : parse_number<u32>(text);
    };
    const std::string address = request.parameter("address");
    if (!address.empty() && !shows_addresses) {
        throw UsageError{"this client may not search by address"};
    }
    const PathFilter filter = PathFilter::parse(address);
    const bool wants_problems = number("problems", 0) != 0;
    const u32 skipped = number("skip", 0);
    const size_t room = std::min<size_t>(number("rows", most_rows), most_rows);

    Json rows = Json::array();
    size_t matches = 0;
    Index id = paths.skip_unused(number("from", 0));
    for (size_t scanned = 0; id < paths.end() && scanned < most_scanned;
         id = paths.skip_unused(id + 1), ++scanned) {
        if (!paths.is_listed(id) || (wants_problems && !paths.has_problem(id)) ||
            !filter.passes(paths.key(id).flow) || ++matches <= skipped || rows.size() == room) {
            continue;
        }
        const Json path = describe_path(paths.key(id), paths[id], now);
        Json& row = rows.emplace_back(shows_addresses
                                          ? path
                                          : some_fields(path, {"state", "pmtu", "sending", "reason",
                                                               "rtt_ms", "peer", "idle_s"}));
        row["id"] = id;
        row["problem"] = paths.has_problem(id);
        row["history"] = describe_history(paths.history(id), now);
    }
    return {{"rows", std::move(rows)},
            {"next", id < paths.end() ? Json(id) : Json()},
            {"matches", matches}};
}

}  // namespace surplus

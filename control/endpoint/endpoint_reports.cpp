#include "control/endpoint/endpoint_reports.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "control/config/config_values.hpp"
#include "control/endpoint/endpoint_config.hpp"
#include "control/subject.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus {
namespace {

std::string_view sending_of(const FlowPath& path) {
    switch (path.sending()) {
    case FlowPath::Sending::undecided: return path.use().forces_options ? "frag" : "plain";
    case FlowPath::Sending::plain: return "plain";
    case FlowPath::Sending::whole: return "whole";
    default: return "frag";
    }
}

Json milliseconds_or_null(Duration span) {
    return span != Duration{} ? Json(std::chrono::duration<double, std::milli>{span}.count())
                              : Json();
}

/// A rule's `local` as text. If it stands for the host's own addresses, lists up to `most` of them.
std::string local_of(const EndpointRule& rule, const EndpointRules& rules, size_t most) {
    if (!rule.is_for_own_addresses) {
        return to_string(rule.local);
    }
    std::vector<std::string> own;
    for (const Address& address : rules.own_addresses) {
        if (rule.local.contains(address) &&
            is_link_local(address) == is_link_local(rule.remote.address)) {
            if (own.size() == most) {
                own.emplace_back("...");
                break;
            }
            own.push_back(to_string(address));
        }
    }
    return fmt::format("{}", fmt::join(own, ","));
}

}  // namespace

Json describe_path(const PathKey& key, const FlowPath& path, TimePoint now) {
    const dplpmtud::Machine& machine = path.machine();
    const Flow& flow = key.flow;
    const PathView view = path.view();
    const bool answers = machine.peer_answers();
    const Mrds mrds = view.mrds_segments != 0 ? Mrds{view.mrds_size, view.mrds_segments}
                                              : assumed_mrds(flow.family);
    return {{"local", to_string(flow.source_address())},
            {"local_port", flow.source_port},
            {"remote", to_string(flow.destination_address())},
            {"remote_port", flow.destination_port},
            {"vlans", vlans_in(key)},
            {"state", name_of(path.state())},
            {"pmtu", view.size},
            {"sending", sending_of(path)},
            {"reason", name_of(machine.cause())},
            {"rtt_ms", milliseconds_or_null(machine.rtt())},
            {"peer", answers                                     ? "options"
                     : path.state() == dplpmtud::State::disabled ? "silent"
                                                                 : "unknown"},
            {"peer_mtu", answers && path.peer_mtu() != 0 ? Json(path.peer_mtu()) : Json()},
            {"peer_mrds", answers && path.sending() != FlowPath::Sending::whole
                              ? Json{mrds.size, mrds.segments}
                              : Json()},
            {"min_pmtu", path.returns_min_pmtu()},
            {"idle_s", (now - path.last_use()) / std::chrono::seconds{1}}};
}

Json report_paths(const PathManager& paths, std::string_view cursor, TimePoint now) {
    Json page{{"rows", Json::array()}};
    const Index first = cursor.empty() ? 0 : parse_number<Index>(cursor);
    for (Index id = first; id < paths.end(); ++id) {
        if (page["rows"].size() == Subject::rows_per_page ||
            id - first == 256 * Subject::rows_per_page) {
            page["next"] = std::to_string(id);
            break;
        }
        if (paths.is_listed(id)) {
            page["rows"].push_back(describe_path(paths.key(id), paths[id], now));
        }
    }
    return page;
}

Json describe_peer(const PeerManager& peers, const Address& address, bool shows_addresses) {
    const PeerDirectory::Remote& remote = peers.directory().by_address().at(address);
    const PathKey& hosts = peers.hosts(remote.representative());
    const auto [pmtu, rtt] = peers.measurements(remote);
    const auto [out, in] = peers.helped(remote);
    const auto if_shown = [&](const Json& value) { return shows_addresses ? value : Json(); };
    return {{"address", if_shown(to_string(address))},
            {"state", name_of(remote.condition.state)},
            {"cause", name_of(remote.condition.cause)},
            {"problem", !remote.condition.is_fine},
            {"pmtu", pmtu != 0 ? Json(pmtu) : Json()},
            {"rtt_ms", milliseconds_or_null(rtt)},
            {"helped_out", out},
            {"helped_in", in},
            {"local", if_shown(to_string(hosts.flow.source_address()))},
            {"vlans", if_shown(vlans_in(hosts))},
            {"hint", peers.explain(remote, shows_addresses).sentences()}};
}

Json report_peers(const PeerManager& peers, std::string_view cursor) {
    const auto& all = peers.directory().by_address();
    Json page{{"rows", Json::array()}};
    auto next = cursor.empty() ? all.begin() : all.lower_bound(parse_prefix(cursor).address);
    for (; next != all.end() && page["rows"].size() < Subject::rows_per_page; ++next) {
        page["rows"].push_back(describe_peer(peers, next->first, true));
    }
    if (next != all.end()) {
        page["next"] = to_string(next->first);
    }
    return page;
}

void describe_rule(Json& rows, const RulesView& rules, size_t place, decltype(&total_of) total,
                   size_t most_addresses) {
    const RuleSpec& spec = rules.list.all()[place];
    const NameTable::Status* status = spec.name ? &rules.names.status_of(*spec.name) : nullptr;
    const auto add_row = [&](const EndpointRule& rule, bool is_in_force) {
        const auto count = [&](RuleCount which) { return is_in_force ? total(rule, which) : 0; };
        const auto [first, last] = rule.ports;
        const u64 outbound = count(&RuleHits::outbound);
        const u64 inbound = count(&RuleHits::inbound);
        rows.push_back(
            {{"rule", place + 1},
             {"inside", rules.ports[rule.inside]->name()},
             {"local", is_in_force || !rule.is_for_own_addresses
                           ? local_of(rule, rules.in_force, most_addresses)
                           : ""},
             {"remote", is_in_force ? to_string(rule.remote) : ""},
             {"ports", first == last ? std::to_string(first) : fmt::format("{}-{}", first, last)},
             {"peer", rule_words::peer[static_cast<size_t>(rule.peer)]},
             {"apc", rule_words::apc[static_cast<size_t>(rule.apc)]},
             {"oversize", rule_words::oversize[rule.sends_ptb ? 1 : 0]},
             {"quic", rule_words::quic[rule.passes_quic() ? 0 : 1]},
             {"wrap", rule_words::wrap[rule.wraps ? 1 : 0]},
             {"hits", outbound + inbound},
             {"outbound", outbound},
             {"inbound", inbound},
             {"reversed", count(&RuleHits::reversed)},
             {"origin", name_of(spec.origin)},
             {"name", spec.name ? Json(spec.name->name) : Json()},
             {"dns", status != nullptr ? Json(status->state()) : Json()},
             {"error",
              status != nullptr && !status->error.empty() ? Json(status->error) : Json()}});
    };
    const auto in_force =
        std::ranges::equal_range(rules.in_force.all, place + 1, {}, &EndpointRule::number);
    for (const EndpointRule& rule : in_force) {
        add_row(rule, true);
    }
    if (in_force.empty()) {
        add_row(spec.rule, false);
    }
}

Json report_rules(const RulesView& rules, std::string_view cursor) {
    // Each row may list all of a host's addresses.
    const size_t most_rows =
        std::clamp<size_t>(16 * Subject::rows_per_page / (rules.in_force.own_addresses.size() + 1),
                           1, Subject::rows_per_page);
    Json rows = Json::array();
    size_t place = cursor.empty() ? 0 : parse_number<u32>(cursor);
    for (; place < rules.list.all().size() && rows.size() < most_rows; ++place) {
        describe_rule(rows, rules, place, total_since_clear);
    }
    if (place < rules.list.all().size()) {
        return {{"rows", std::move(rows)}, {"next", std::to_string(place)}};
    }
    return cursor.empty() ? std::move(rows) : Json{{"rows", std::move(rows)}};
}

}  // namespace surplus

#include "control/endpoint/endpoint_reports.hpp"

#include <fmt/core.h>

#include "control/endpoint/endpoint_config.hpp"
#include "protocol/probing.hpp"

namespace surplus {
namespace {

std::string_view sending_of(const PathKey& key, const FlowPath& path) {
    switch (path.sending()) {
    case FlowPath::Sending::undecided: return path.departure().insists != 0 ? "frag" : "plain";
    case FlowPath::Sending::plain: return "plain";
    case FlowPath::Sending::whole: return is_mss_probe(key.flow) ? "mss" : "whole";
    default: return is_mss_probe(key.flow) ? "mss" : "frag";
    }
}

}  // namespace

Json describe_path(const PathKey& key, const FlowPath& path, Time now) {
    const dplpmtud::Machine& machine = path.machine();
    const Flow& flow = key.flow;
    const PathView view = path.view();
    const bool answers = machine.peer_answers();
    const Mrds mrds = view.mrds_segments != 0 ? Mrds{view.mrds_size, view.mrds_segments}
                                              : assumed_mrds(flow.family);
    const double rtt = std::chrono::duration<double, std::milli>{machine.rtt()}.count();
    return {{"local", to_string(flow.source_address())},
            {"local_port", flow.source_port},
            {"remote", to_string(flow.destination_address())},
            {"remote_port", flow.destination_port},
            {"vlans", vlans_in(key)},
            {"state", name_of(path.state())},
            {"pmtu", view.size},
            {"sending", sending_of(key, path)},
            {"reason", name_of(machine.cause())},
            {"rtt_ms", rtt != 0 ? Json(rtt) : Json()},
            {"peer", answers                                     ? "options"
                     : path.state() == dplpmtud::State::disabled ? "silent"
                                                                 : "unknown"},
            {"peer_mtu", answers && path.peer_mtu() != 0 ? Json(path.peer_mtu()) : Json()},
            {"peer_mrds", answers && path.sending() != FlowPath::Sending::whole
                              ? Json{mrds.size, mrds.segments}
                              : Json()},
            {"min_pmtu", path.returns_min_pmtu()},
            {"idle_s", (now - machine.last_data()) / std::chrono::seconds{1}}};
}

Json describe_rules(const Policy& policy, const Ports& ports) {
    Json rows = Json::array();
    for (const EndpointRule& rule : policy.endpoints) {
        const auto [first, last] = rule.ports;
        const u64 outbound = total_of(rule, &RuleHits::outbound);
        const u64 inbound = total_of(rule, &RuleHits::inbound);
        rows.push_back(
            {{"rule", rows.size() + 1},
             {"inside", ports[rule.inside]->name()},
             {"local", to_string(rule.local)},
             {"remote", to_string(rule.remote)},
             {"ports", first == last ? std::to_string(first) : fmt::format("{}-{}", first, last)},
             {"peer", rule_words::peer[static_cast<size_t>(rule.peer)]},
             {"apc", rule_words::apc[static_cast<size_t>(rule.apc)]},
             {"oversize", rule_words::oversize[rule.tells_sender ? 1 : 0]},
             {"quic", rule_words::quic[rule.passes_quic() ? 0 : 1]},
             {"hits", outbound + inbound},
             {"outbound", outbound},
             {"inbound", inbound},
             {"reversed", total_of(rule, &RuleHits::reversed)}});
    }
    return rows;
}

}  // namespace surplus

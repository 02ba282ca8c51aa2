#include "control/endpoint/endpoint_metrics.hpp"

#include <fmt/format.h>

#include "control/endpoint/rule_hits.hpp"

namespace surplus {
namespace {

constexpr size_t most_rules_scraped = 1000;
constexpr size_t most_peers_scraped = 1000;

struct PeerRow {
    std::string label;
    PeerCondition condition;
    u16 pmtu;
    Duration rtt;
    Helped<u64> helped;
};

std::vector<PeerRow> first_peers(const PeerManager& peers) {
    std::vector<PeerRow> rows;
    for (const auto& [condition, address] : peers.directory().by_condition()) {
        if (rows.size() == most_peers_scraped) {
            break;
        }
        const PeerDirectory::Remote& remote = peers.directory().by_address().at(address);
        const auto [pmtu, rtt] = peers.measurements(remote);
        rows.push_back({MetricsPage::label("peer", to_string(address)), condition, pmtu, rtt,
                        peers.helped(remote)});
    }
    return rows;
}

}  // namespace

void add_rule_metrics(MetricsPage& page, const EndpointRules& rules) {
    std::vector<std::pair<std::string, std::span<const EndpointRule>>> shown;
    size_t place = 0;
    for (; place < rules.all.size() && shown.size() < most_rules_scraped;
         place += shown.back().second.size()) {
        shown.emplace_back(MetricsPage::label("rule", std::to_string(rules.all[place].number)),
                           rows_from(rules, place));
    }
    page.counter(
        "rule_hits",
        "Datagrams from the local hosts, and packets to them, that matched the endpoint rule");
    for (const auto& [label, rows] : shown) {
        page.add(total_over(rows, &RuleHits::outbound), label + R"(,direction="out")");
        page.add(total_over(rows, &RuleHits::inbound), label + R"(,direction="in")");
    }
    page.counter("rule_reversed",
                 "Packets that would match the rule if local and remote were swapped");
    for (const auto& [label, rows] : shown) {
        page.add(total_over(rows, &RuleHits::reversed), label);
    }
    page.gauge("rules_omitted", "Endpoint rules that this page has no room for");
    page.add(place < rules.all.size() ? rules.all.back().number - rules.all[place].number + 1 : 0);
}

std::string render_peer_metrics(const PeerManager* peers) {
    const std::vector<PeerRow> rows =
        peers != nullptr ? first_peers(*peers) : std::vector<PeerRow>{};
    MetricsPage page;
    page.gauge("peer_state", "Always 1. The labels have the peer's state, and the reason for it");
    for (const PeerRow& row : rows) {
        page.add(1, fmt::format(R"({},state="{}",cause="{}")", row.label,
                                name_of(row.condition.state), name_of(row.condition.cause)));
    }
    page.gauge("peer_pmtu_bytes", "The path MTU to the peer, as an IP packet size");
    for (const PeerRow& row : rows) {
        if (row.pmtu != 0) {
            page.add(row.pmtu, row.label);
        }
    }
    page.gauge("peer_rtt_seconds", "The round-trip time to the peer");
    for (const PeerRow& row : rows) {
        if (row.rtt != Duration{}) {
            page.add_seconds(std::chrono::duration<double>{row.rtt}.count(), row.label);
        }
    }
    page.counter("peer_helped_datagrams",
                 "Datagrams that were sent to the peer with options, or received from it so");
    for (const PeerRow& row : rows) {
        page.add(row.helped.out, row.label + R"(,direction="out")");
        page.add(row.helped.in, row.label + R"(,direction="in")");
    }
    page.gauge("peers_omitted", "Peers that this page has no room for");
    page.add(peers != nullptr ? peers->directory().by_address().size() - rows.size() : 0);
    return page.take();
}

}  // namespace surplus

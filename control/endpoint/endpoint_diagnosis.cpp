#include "control/endpoint/endpoint_diagnosis.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace surplus {
namespace {

/// Finds the rules that are wrong, or that are missing.
class RuleDiagnosis {
public:
    RuleDiagnosis(Diagnosis& diagnosis, const RulesView& rules, const EndpointControl& control)
        : diagnosis_(diagnosis),
          rules_(rules),
          peers_(control.peers().directory()),
          findings_(control.monitor().findings()) {}

    void run(std::vector<report::Stranger> strangers) {
        add_reversed(strangers);
        // Machines that all have the same list of peers each have a rule for themselves.
        if (peers_.by_address().empty()) {
            add(findings_.own_address, "rule_for_itself",
                "its remote is this machine's own address", "Give each end the other's address");
        }
        add_strangers(strangers);
        add(findings_.unreachable, "rule_unreachable",
            "Linux has no way to its remote through the interfaces that surplus serves, or the "
            "next hop does not answer",
            "Check that the address is not mistyped, and see `ip route get` and `ip neighbour`");
        add_unresolved();
    }

private:
    std::string shown(const auto& address, std::string_view otherwise) const {
        return diagnosis_.scope.shows_addresses ? to_string(address) : std::string{otherwise};
    }

    void add(const RuleMonitor::Some& rules, std::string_view cause, std::string finding,
             std::string remedy) {
        ProblemSubject subject{"endpoint rule", true};
        for (const EndpointRule& rule : rules.first) {
            subject.add(std::to_string(rule.number));
        }
        if (rules.count != 0) {
            diagnosis_.problems.push_back({"rule", cause, subject.text(rules.count),
                                           std::move(finding), std::move(remedy), rules.count});
        }
    }

    /// Reports rules with `local` and `remote` swapped, and erases the strangers they explain.
    void add_reversed(std::vector<report::Stranger>& strangers) {
        RuleMonitor::Some reversed = findings_.reversed;
        std::erase_if(strangers, [&](const report::Stranger& each) {
            const EndpointRule* rule =
                rules_.in_force.first_rule(each.inside, each.hosts.flow.reversed(), false);
            if (rule != nullptr && reversed.count == 0 && !has_matched({rule, 1})) {
                reversed.add(*rule);
            }
            return rule != nullptr;
        });
        if (reversed.count != 0) {
            const EndpointRule& rule = reversed.first.front();
            add(reversed, "rule_reversed",
                fmt::format("it matches traffic only in reverse, so the hosts of {} are not behind "
                            "port {}",
                            shown(rule.local, "its local"), rules_.ports[rule.inside]->name()),
                "Swap local and remote, or name the other port as inside");
        }
    }

    /// Whether one of the first few peers under a prefix runs surplus.
    bool has_peer(const Prefix& remote) const {
        auto next = peers_.by_address().lower_bound(remote.network().address);
        for (int left = 16;
             left != 0 && next != peers_.by_address().end() && remote.contains(next->first);
             --left, ++next) {
            if (next->second.condition.state < PeerState::absent) {
                return true;
            }
        }
        return false;
    }

    /// Among the rules that have matched nothing, the one whose `remote` is closest to `stranger`.
    const EndpointRule* meant_for(const Address& stranger) const {
        const EndpointRule* best = nullptr;
        const auto likeness = [&](const EndpointRule& rule) {
            return enclosing_prefix(rule.remote, host_prefix(stranger)).length;
        };
        for (const EndpointRule& rule : findings_.idle.first) {
            if (rule.remote.address.family == stranger.family && !has_peer(rule.remote) &&
                (best == nullptr || likeness(rule) > likeness(*best))) {
                best = &rule;
            }
        }
        return best;
    }

    void add_strangers(const std::vector<report::Stranger>& strangers) {
        std::set<Address> uncovered;
        std::string local;
        bool has_suspect = false;
        for (const report::Stranger& stranger : strangers) {
            const Flow& hosts = stranger.hosts.flow;
            const EndpointRule* rule = meant_for(hosts.destination_address());
            if (rule == nullptr) {
                uncovered.insert(hosts.destination_address());
                local = shown(hosts.source_address(), "a host at this end");
            } else if (!std::exchange(has_suspect, true)) {
                add_mistyped(*rule, hosts);
            }
        }
        ProblemSubject subject{"remote host", diagnosis_.scope.shows_addresses};
        for (const Address& address : uncovered) {
            subject.add(to_string(address));
        }
        if (!uncovered.empty()) {
            diagnosis_.problems.push_back(
                {"rule", "rule_missing", subject.text(uncovered.size()),
                 fmt::format("surplus there greets {}, but no rule here covers that traffic",
                             local),
                 "Add a rule for them, or take this end out of the rules there", uncovered.size()});
        }
    }

    void add_mistyped(const EndpointRule& rule, const Flow& hosts) {
        const bool has_right_remote = rule.remote.contains(hosts.destination_address());
        const std::string_view side = has_right_remote ? "local" : "remote";
        const Address meant =
            has_right_remote ? hosts.source_address() : hosts.destination_address();
        diagnosis_.problems.push_back(
            {"rule", "rule_mistyped", fmt::format("endpoint rule {}", rule.number),
             fmt::format("it has matched nothing, while surplus at {} greets {} and no rule covers "
                         "that traffic. So its {} is probably mistyped",
                         shown(hosts.destination_address(), "another address"),
                         shown(hosts.source_address(), "this end"), side),
             fmt::format("If that is the far end, change {} from {} to cover {}", side,
                         shown(has_right_remote ? rule.local : rule.remote, "what it is"),
                         shown(meant, "the address in the greetings"))});
    }

    void add_unresolved() {
        ProblemSubject subject{"DNS name", diagnosis_.scope.shows_addresses};
        std::string error;
        size_t count = 0;
        rules_.names.each([&](const NameTable::Query& query, const NameTable::Status& status) {
            if (!status.error.empty() && status.addresses.empty()) {
                error = ++count == 1 ? status.error : error;
                subject.add(query.name);
            }
        });
        if (count != 0) {
            diagnosis_.problems.push_back(
                {"rule", "name_unresolved", subject.text(count),
                 "it does not resolve, so its rule covers nothing: " + error,
                 "Check that it is not mistyped, with `getent ahosts` on this machine", count,
                 true});
        }
    }

    Diagnosis& diagnosis_;
    const RulesView& rules_;
    const PeerDirectory& peers_;
    const RuleMonitor::Findings& findings_;
};

/// One problem for each cause. The first peer that has it gives the details.
void diagnose_peers(Diagnosis& diagnosis, const PeerManager& peers) {
    const PeerDirectory& directory = peers.directory();
    const bool shows_addresses = diagnosis.scope.shows_addresses;
    std::map<PeerCause, size_t> counts;
    for (const auto& [condition, count] : directory.counts()) {
        if (!condition.is_fine) {
            counts[condition.cause] += count;
        }
    }
    for (const auto& [cause, count] : counts) {
        auto next = directory.by_condition().lower_bound({{false, cause, {}}, {}});
        auto [finding, remedy] =
            peers.explain(directory.by_address().at(next->second), shows_addresses);
        ProblemSubject subject{"peer", shows_addresses};
        for (size_t left = count; left != 0 && subject.has_room(); --left, ++next) {
            subject.add(to_string(next->second));
        }
        diagnosis.problems.push_back({"peer", name_of(cause), subject.text(count),
                                      std::move(finding), std::move(remedy), count, true});
    }
}

void summarise(Diagnosis& diagnosis, const PeerDirectory& directory,
               const RuleMonitor::Some& idle) {
    size_t helped = 0;
    size_t healthy = 0;
    size_t hindered = 0;
    size_t others = 0;
    for (const auto& [condition, count] : directory.counts()) {
        const bool is_healthy = condition.is_fine && condition.cause <= PeerCause::not_needed;
        (condition.state == PeerState::helping ? (condition.is_fine ? helped : hindered)
         : is_healthy                          ? healthy
                                               : others) += count;
    }
    std::vector<std::string>& summary = diagnosis.summary;
    if (helped != 0) {
        summary.push_back(fmt::format("Helping {}.", counted(helped, "peer")));
    }
    if (healthy != 0) {
        summary.push_back(counted(healthy, "peer") +
                          (healthy == 1 ? " needs no help." : " need no help."));
    }
    if (hindered != 0) {
        summary.push_back(fmt::format("Not helping some flows to {}.", counted(hindered, "peer")));
    }
    if (others != 0) {
        summary.push_back(fmt::format("Not helping {}.", counted(others, "peer")));
    }
    if (directory.by_address().empty()) {
        summary.emplace_back("There is no peer yet.");
    }
    if (idle.count != 0) {
        summary.push_back(fmt::format("No packet has matched {} yet.",
                                      idle.count == 1
                                          ? fmt::format("rule {}", idle.first.front().number)
                                          : counted(idle.count, "rule")));
    }
}

}  // namespace

void diagnose_endpoint(Diagnosis& diagnosis, const RulesView& rules, const EndpointControl* control,
                       TimePoint now) {
    diagnosis.tables.update({{"peer_count", 0}, {"peers", Json::array()}});
    if (control == nullptr || rules.list.empty()) {
        diagnosis.summary.emplace_back("There is no endpoint rule, so no datagram is helped.");
        return;
    }
    const PeerManager& peers = control->peers();
    RuleDiagnosis{diagnosis, rules, *control}.run(
        control->monitor().strangers(now, rules.in_force));
    diagnose_peers(diagnosis, peers);
    summarise(diagnosis, peers.directory(), control->monitor().findings().idle);
    Json& rows = diagnosis.tables["peers"];
    for (const auto& [condition, address] : peers.directory().by_condition()) {
        if (rows.size() == diagnosis.scope.most_rows) {
            break;
        }
        rows.push_back(describe_peer(peers, address, diagnosis.scope.shows_addresses));
    }
    diagnosis.tables["peer_count"] = peers.directory().by_address().size();
}

}  // namespace surplus

#include "control/endpoint/rule_manager.hpp"

#include "os/clock.hpp"
#include "os/error.hpp"
#include "os/log.hpp"

namespace surplus {

using namespace std::chrono_literals;

RuleManager::RuleManager(RuleList& list, EventLoop& loop, Duration dns_interval, Install install)
    : list_(list), names_(loop, dns_interval), install_(std::move(install)) {
    names_.set_names(list_.names());
}

size_t RuleManager::add(RuleSpec spec) {
    const std::vector<RuleSpec>& all = list_.all();
    if (const auto same = std::ranges::find_if(all, std::bind_front(cover_same_traffic, spec));
        same != all.end()) {
        throw UsageError{fmt::format("rule {} is for the same traffic; delete it first",
                                     same - all.begin() + 1)};
    }
    spec.origin = RuleSpec::Origin::command;
    RuleList next = list_;
    next.add(std::move(spec));
    replace(std::move(next));
    return list_.all().size();
}

RuleManager::Deleted RuleManager::remove(const RuleSpec& spec) {
    RuleList next;
    std::optional<Deleted> first;
    for (const RuleSpec& each : list_.all()) {
        if (!cover_same_traffic(each, spec)) {
            next.add(each);
        } else if (!first) {
            first = {next.all().size() + 1, each.origin};
        }
    }
    if (!first) {
        throw UsageError{
            "there is no rule with the same inside, local, remote and ports; `surplus show rules` "
            "lists them"};
    }
    replace(std::move(next));
    return *first;
}

void RuleManager::check_reload(const RuleList& configured) const {
    if (!list_.empty() && list_.all().back().origin == RuleSpec::Origin::command) {
        RuleList{configured}.add_commands_of(list_);
    }
}

void RuleManager::reload(const RuleList& configured, const EndpointRules& expanded,
                         const TrafficOrder& order) {
    RuleList next = configured;
    next.add_commands_of(list_);
    const std::set<NameTable::Query> queries = next.names();
    if (queries.empty() && next.all().size() == configured.all().size()) {
        install_(expanded, order);
    } else {
        install(next);
    }
    list_ = std::move(next);
    names_.set_names(queries);
    names_.refresh();
}

void RuleManager::install(const RuleList& list) {
    EndpointRules rules = list.expand(&names_);
    TrafficOrder order = traffic_order(rules);
    install_(std::move(rules), std::move(order));
}

void RuleManager::replace(RuleList list) {
    install(list);
    list_ = std::move(list);
    names_.set_names(list_.names());
}

Duration RuleManager::serve() {
    constexpr Duration idle = 1h;
    if (names_.empty() || !is_following_) {
        return idle;
    }
    const TimePoint now = steady_now();
    if (now >= next_change_) {
        is_outdated_ |= names_.has_answers() && names_.take_answers(now);
        if (is_outdated_) {
            install_addresses();
        }
    }
    const TimePoint next_change = names_.has_answers() || is_outdated_ ? next_change_ : now + idle;
    return std::min(names_.start_lookups(now), next_change) - now;
}

// Every change rebuilds the whole index. So answers are gathered for long enough that this takes at
// most a tenth of the control core's time.
void RuleManager::install_addresses() {
    const TimePoint began = steady_now();
    try {
        install(list_);
        is_outdated_ = false;
        next_change_ = began + std::max<Duration>(10 * (steady_now() - began), 20ms);
    } catch (const std::exception& error) {
        log("the rules keep their old addresses for now: {}", error.what());
        next_change_ = began + 10s;
    }
}

void RuleManager::await_names() {
    if (!names_.empty()) {
        names_.await_answers(5s);
        install(list_);
    }
}

}  // namespace surplus

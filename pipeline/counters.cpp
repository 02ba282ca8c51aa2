#include "pipeline/counters.hpp"

#include <algorithm>
#include <tuple>

namespace surplus {
namespace {

struct CounterInfo {
    std::string_view name;
    CounterKind kind = CounterKind::event;
    std::string_view description;
    Advice advice{};
    Counter::Log log = Counter::Log::nothing;
};

constinit std::array<CounterInfo, Counter::max_counters> counter_table = [] {
    std::array<CounterInfo, Counter::max_counters> table{};
    for (size_t i = 0; i < finding_table.size(); ++i) {
        table[i] = {finding_table[i].name, CounterKind::event, finding_table[i].description};
    }
    // RFC 9868 §10 and §25.2 ask for these to be logged.
    for (const Finding finding : {Finding::udp_length_bad, Finding::option_limit}) {
        table[static_cast<size_t>(finding)].log = Counter::Log::rises;
    }
    return table;
}();
constinit u32 counters_declared = finding_table.size();

}  // namespace

Counter::Counter(std::string_view name, CounterKind kind, std::string_view description,
                 Advice advice, Log log) noexcept
    : index_(counters_declared++) {
    counter_table.at(index_) = {name, kind, description, advice, log};
}

const std::vector<Counter>& Counter::all() {
    static const std::vector<Counter> sorted = [] {
        std::vector<Counter> counters(counters_declared, Counter{Finding{}});
        for (u32 index = 0; index < counters_declared; ++index) {
            counters[index].index_ = index;
        }
        std::ranges::sort(std::span{counters}.subspan(finding_table.size()), {},
                          [](Counter each) { return std::tuple{each.kind(), each.name()}; });
        return counters;
    }();
    return sorted;
}

std::string_view Counter::name() const noexcept {
    return counter_table[index_].name;
}

CounterKind Counter::kind() const noexcept {
    return counter_table[index_].kind;
}

std::string_view Counter::description() const noexcept {
    return counter_table[index_].description;
}

const Advice& Counter::advice() const noexcept {
    return counter_table[index_].advice;
}

bool Counter::is_logged() const noexcept {
    return counter_table[index_].log == Log::rises;
}

}  // namespace surplus

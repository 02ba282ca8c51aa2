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

constinit std::array<CounterInfo, Counter::max_counters> counter_table{};
constinit u32 counters_declared = Counter::max_flags;

}  // namespace

Counter::Counter(std::string_view name, CounterKind kind, std::string_view description,
                 Advice advice, Log log) noexcept
    : index_(counters_declared++) {
    counter_table.at(index_) = {name, kind, description, advice, log};
}

void Counter::declare_flag(u32 bit, std::string_view name, std::string_view description,
                           Log log) noexcept {
    counter_table[bit] = {name, CounterKind::event, description, {}, log};
}

const std::vector<Counter>& Counter::all() {
    static const std::vector<Counter> sorted = [] {
        std::vector<Counter> counters;
        counters.reserve(counters_declared);
        for (u32 index = 0; index < counters_declared; ++index) {
            counters.push_back(Counter{index});
        }
        std::ranges::sort(std::span{counters}.subspan(max_flags), {},
                          [](Counter each) { return std::tuple{each.kind(), each.name()}; });
        std::erase_if(counters, [](Counter each) { return each.name().empty(); });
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

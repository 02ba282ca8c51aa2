#include "control/subject.hpp"

#include <fmt/core.h>

namespace surplus {
namespace {

/// Calls `visit(name, count)` for each count in a report, with a name that no other has.
void each_count(const Subject& subject, Json& report, const auto& visit) {
    if (subject.counts.empty()) {
        return;
    }
    std::map<std::string, size_t> alike;
    const auto visit_row = [&](Json& row) {
        std::string name{subject.name};
        for (const std::string_view key : subject.keys) {
            name += to_line(row[key]);
        }
        const size_t repeat = alike[name]++;
        for (const std::string_view count : subject.counts) {
            visit(fmt::format("{} {} {}", name, repeat, count), row[count]);
        }
    };
    report.is_array() ? void(std::ranges::for_each(report, visit_row)) : visit_row(report);
}

}  // namespace

void Baseline::set(const Subject& subject) {
    if (subject.clear) {
        subject.clear();
    }
    Json report = subject.counts.empty() ? Json{} : subject.report("");
    each_count(subject, report, [&](const std::string& name, const Json& count) {
        zeros_[name] = count.get<u64>();
    });
}

// A count that is under its zero has started again, as a driver's does after a reset.
Json Baseline::report(const Subject& subject, std::string_view cursor) const {
    Json report = subject.report(cursor);
    each_count(subject, report, [&](const std::string& name, Json& count) {
        if (const auto zero = zeros_.find(name); zero != zeros_.end() && count >= zero->second) {
            count = count.get<u64>() - zero->second;
        }
    });
    return report;
}

}  // namespace surplus

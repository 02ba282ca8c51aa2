#include "control/baseline.hpp"

#include <fmt/core.h>

#include "pipeline/counters.hpp"

namespace surplus {
namespace {

struct Table {
    std::string_view subject;
    std::vector<const char*> keys;  ///< The fields that name a row.
    std::vector<const char*> counts;
};

const Table* table_of(std::string_view subject) {
    static const std::vector<Table> tables{{"ports",
                                            {"name"},
                                            {"rx_packets", "rx_bytes", "tx_packets", "tx_bytes",
                                             "rx_missed", "rx_errors", "tx_errors"}},
                                           {"nodes", {"name"}, {"calls", "packets"}},
                                           {"rules",
                                            {"inside", "local", "remote", "ports"},
                                            {"hits", "outbound", "inbound", "reversed"}},
                                           {"xstats", {"port", "name"}, {"value"}}};
    const auto found = std::ranges::find(tables, subject, &Table::subject);
    return found != tables.end() ? &*found : nullptr;
}

/// Calls `visit(name, count)` for each count in a report, with a name that no other has.
void each_count(std::string_view subject, Json& report, const auto& visit) {
    if (const Table* table = table_of(subject)) {
        std::map<std::string, size_t> alike;
        for (Json& row : report) {
            std::string name{subject};
            for (const char* key : table->keys) {
                name += to_line(row[key]);
            }
            const size_t repeat = alike[name]++;
            for (const char* count : table->counts) {
                visit(fmt::format("{} {} {}", name, repeat, count), row[count]);
            }
        }
    } else if (subject == "counters") {
        for (const CounterInfo& counter : counter_table) {
            if (counter.tally != Tally::level) {
                visit(std::string{counter.name}, report[counter.name]);
            }
        }
    }
}

}  // namespace

bool Baseline::covers(std::string_view subject) {
    return subject == "counters" || table_of(subject) != nullptr;
}

void Baseline::set(std::string_view subject, Json report) {
    each_count(subject, report, [&](const std::string& name, const Json& count) {
        zeros_[name] = count.get<u64>();
    });
}

// A count that is under its zero has started again, as a driver's does after a reset.
Json Baseline::since(std::string_view subject, Json report) const {
    each_count(subject, report, [&](const std::string& name, Json& count) {
        if (const auto zero = zeros_.find(name); zero != zeros_.end() && count >= zero->second) {
            count = count.get<u64>() - zero->second;
        }
    });
    return report;
}

}  // namespace surplus

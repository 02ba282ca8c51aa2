#pragma once

#include <deque>
#include <map>

#include "control/dataplane.hpp"
#include "control/diagnosis.hpp"

namespace surplus {

/// Makes the `Diagnosis`. It samples the counters, so that it knows the last minute's losses, and
/// logs each problem when it appears.
class HealthMonitor : Pinned {
public:
    /// Of each table, in `surplus status --json` and on the page.
    static constexpr size_t rows_shown = 50;

    explicit HealthMonitor(const Dataplane& dataplane);

    /// Returns when there is more to do.
    TimePoint serve(TimePoint now);

    /// It is quick, however large the tables are.
    Diagnosis diagnose(Diagnosis::Scope scope) const;
    /// The answer to `surplus status --json`.
    Json report(bool shows_addresses) const;

private:
    struct Sample {
        TimePoint time;
        Counters totals;
    };

    struct Logged {
        std::string subject;
        TimePoint time = TimePoint::min();
    };

    void log_new_problems(TimePoint now);

    const Dataplane& dataplane_;
    TimePoint started_;
    TimePoint next_check_;
    std::deque<Sample> samples_;                 // the first is about a minute old
    std::map<std::string_view, Logged> logged_;  // by cause
};

/// The ports that an operator has named. A host has one more, for its own stack.
Json report_named_ports(const Dataplane& dataplane);

}  // namespace surplus

#include "control/health_monitor.hpp"

#include <fmt/format.h>

#include "control/reports.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

constexpr Duration window = 1min;

void diagnose_links(Diagnosis& diagnosis, const Dataplane& dataplane) {
    ProblemSubject subject{"port", true, max_ports};
    size_t down = 0;
    for (const auto& port : dataplane.ports()) {
        if (!port->traits().is_internal && !port->link_up()) {
            subject.add(port->name());
            ++down;
        }
    }
    if (down != 0) {
        diagnosis.problems.push_back(
            {"port", "link_down", subject.text(down), "the link is down",
             "Check that the interface exists and is up, the cable, and the device at its other "
             "end",
             down, true});
    }
}

bool is_problem(const CountedLoss& loss, const Counters& now, const Counters& before) {
    const Advice& advice = loss.counter.advice();
    if (loss.last_minute == 0 || advice.severity != Severity::frequent) {
        return loss.last_minute != 0 && advice.severity != Severity::routine;
    }
    const Counter whole = *std::ranges::find(Counter::all(), advice.out_of, &Counter::name);
    constexpr u64 too_few_to_tell = 4;
    return loss.last_minute > too_few_to_tell &&
           100 * loss.last_minute > now[whole] - before[whole];
}

Problem problem_of(const CountedLoss& loss) {
    const Advice& advice = loss.counter.advice();
    return {advice.severity == Severity::table_full ? "table" : "loss",
            loss.counter.name(),
            std::string{loss.counter.name()},
            fmt::format("{} in the last minute. {}", loss.last_minute, loss.meaning),
            std::string{advice.remedy},
            1,
            loss.counter.is_logged()};
}

}  // namespace

HealthMonitor::HealthMonitor(const Dataplane& dataplane)
    : dataplane_(dataplane), started_(dataplane.now()), next_check_(started_ + 1s) {
    samples_.emplace_back().time = started_;
    add_totals(samples_.back().totals, dataplane);
}

TimePoint HealthMonitor::serve(TimePoint now) {
    if (now < next_check_) {
        return next_check_;
    }
    if (now >= samples_.back().time + 5s) {
        samples_.emplace_back().time = now;
        add_totals(samples_.back().totals, dataplane_);
    }
    while (samples_.size() > 1 && samples_[1].time <= now - window) {
        samples_.pop_front();
    }
    log_new_problems(now);
    return next_check_ = now + 1s;
}

// Strangers can make a problem come and go, so each cause gets one line a minute at most.
void HealthMonitor::log_new_problems(TimePoint now) {
    const Diagnosis diagnosis = diagnose({});
    for (auto& [cause, logged] : logged_) {
        if (std::ranges::count(diagnosis.problems, cause, &Problem::cause) == 0) {
            logged.subject.clear();
        }
    }
    for (const Problem& problem : diagnosis.problems) {
        Logged& logged = logged_[problem.cause];
        if (!problem.has_own_log_line && problem.subject != logged.subject &&
            logged.time <= now - window) {
            logged = {problem.subject, now};
            log("{}", to_string(problem));
        }
    }
}

Diagnosis HealthMonitor::diagnose(Diagnosis::Scope scope) const {
    Diagnosis diagnosis{scope};
    const Counters& before = samples_.front().totals;
    add_totals(*diagnosis.totals, dataplane_);
    for (const Counter counter : Counter::all()) {
        // A device's counts start again when it is reset.
        const u64 total = (*diagnosis.totals)[counter];
        if (counter.advice().severity != Severity::none && total != 0) {
            diagnosis.losses.push_back({counter, total,
                                        total >= before[counter] ? total - before[counter] : total,
                                        std::string{counter.description()}});
        }
    }
    std::ranges::stable_sort(diagnosis.losses, std::greater{}, [](const CountedLoss& each) {
        return std::pair{each.last_minute, each.total};
    });
    diagnose_links(diagnosis, dataplane_);
    for (const auto& feature : dataplane_.runtime().features()) {
        feature->diagnose(diagnosis);
    }
    for (const CountedLoss& loss : diagnosis.losses) {
        if (is_problem(loss, *diagnosis.totals, before)) {
            diagnosis.problems.push_back(problem_of(loss));
        }
    }
    return diagnosis;
}

Json HealthMonitor::report(bool shows_addresses) const {
    const Diagnosis diagnosis = diagnose({shows_addresses, rows_shown});
    Json report{{"healthy", diagnosis.problems.empty()},
                {"version", SURPLUS_VERSION},
                {"mode", mode_names[static_cast<size_t>(dataplane_.runtime().config.mode)]},
                {"uptime_s", (dataplane_.now() - started_) / 1s},
                {"summary", diagnosis.summary},
                {"problems", Json::array()},
                {"ports", report_named_ports(dataplane_)},
                {"losses", Json::array()}};
    for (const Problem& problem : diagnosis.problems) {
        report["problems"].push_back({{"kind", problem.kind},
                                      {"cause", problem.cause},
                                      {"subject", problem.subject},
                                      {"count", problem.count},
                                      {"finding", problem.finding},
                                      {"remedy", problem.remedy}});
    }
    for (Json& port : report["ports"]) {
        port.erase("mac");
    }
    for (const CountedLoss& loss : diagnosis.losses) {
        const std::string_view remedy = loss.counter.advice().remedy;
        report["losses"].push_back({{"name", loss.counter.name()},
                                    {"last_minute", loss.last_minute},
                                    {"total", loss.total},
                                    {"meaning", loss.meaning},
                                    {"remedy", remedy.empty() ? Json() : Json(remedy)}});
    }
    report.update(diagnosis.tables);
    return report;
}

Json report_named_ports(const Dataplane& dataplane) {
    Json all = report_ports(dataplane);
    Json ports = Json::array();
    for (const PortId id : dataplane.ports().ids()) {
        if (!dataplane.ports()[id]->traits().is_internal) {
            ports.push_back(std::move(all[index_of(id)]));
        }
    }
    return ports;
}

}  // namespace surplus

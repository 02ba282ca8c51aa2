// The figures that both kinds of benchmark report.
#pragma once

#include "app/bench/latency.hpp"
#include "app/bench/plan.hpp"
#include "control/json.hpp"

namespace surplus {

double rounded(double value, int decimals = 3);

/// What a report begins with.
Json report_setup(const BenchPlan& plan, size_t workers);
/// `frames` and `bytes` were sent in that time, and `arrived` frames came out.
Json report_rates(Duration time, double frames, double bytes, double arrived);
/// In microseconds.
Json report_latency(const LatencyHistogram& latencies);

}  // namespace surplus

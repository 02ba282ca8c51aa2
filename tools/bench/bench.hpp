// The benchmark: measures surplus's own graph, with packets replayed from RAM.
#pragma once

#include "tools/traffic/workload.hpp"

namespace surplus {

struct BenchPlan : LoadPlan {
    std::vector<size_t> sizes;  ///< The flows take them in turn.
    std::optional<Mac> destination;
};

void run_benchmark(const BenchPlan& plan);

}  // namespace surplus

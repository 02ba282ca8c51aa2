#include "app/bench/plan.hpp"
#include "app/commands.hpp"

namespace surplus::commands {

void bench(Arguments arguments) {
    const BenchPlan plan = read_bench_plan(arguments);
    plan.ports.empty() ? bench_own_graph(plan) : bench_device(plan);
}

}  // namespace surplus::commands

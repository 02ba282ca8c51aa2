#include "pipeline/graph.hpp"

#include <rte_cycles.h>

namespace surplus {

void Graph::connect() {
    std::vector<NodeSpec> specs;
    for (auto& [stage, node] : std::exchange(added_, {})) {
        const NodeSpec& spec = specs.emplace_back(node->spec());
        Step& step = steps_.emplace_back(std::move(node));
        if (spec.is_source) {
            // Poll later sources first, since the packets that resume there are older.
            sources_.insert(sources_.begin(), {&step, chain_.size()});
        } else {
            chain_.push_back({&step, spec.serves});
        }
    }
    const std::vector<std::vector<size_t>> edges = find_edges(specs);
    for (size_t index = 0; index < specs.size(); ++index) {
        for (const size_t next : edges[index]) {
            steps_[index].next.push_back(&steps_[next]);
        }
    }
}

[[gnu::flatten]] bool Graph::walk() noexcept {
    Burst& burst = burst_[0];
    const bool is_timed = walks_until_timed_ == 0;
    bool is_busy = false;
    for (const Source& source : sources_) {
        if (run(*source.step, is_timed) == 0) {
            continue;
        }
        for (const Link& link : std::span{chain_}.subspan(source.first_link)) {
            if (burst.is_for(link.serves)) {
                run(*link.step, is_timed);
            }
        }
        burst.clear();
        is_busy = true;
    }
    if (is_busy) {
        walks_until_timed_ = (is_timed ? timing_interval : walks_until_timed_) - 1;
    }
    return is_busy;
}

size_t Graph::run(Step& step, bool is_timed) noexcept {
    const u64 start = is_timed ? rte_rdtsc() : 0;
    const size_t served = step.node->run(burst_[0]);
    if (served != 0) {
        step.calls += 1;
        step.packets += served;
        if (is_timed) [[unlikely]] {
            step.timed_cycles += rte_rdtsc() - start;
            step.timed_packets += served;
        }
    }
    return served;
}

}  // namespace surplus

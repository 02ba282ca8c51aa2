#pragma once

#include <functional>

#include "pipeline/clock.hpp"
#include "pipeline/graph.hpp"

namespace surplus {

/// A thread that walks one graph until it is stopped.
class Worker : Pinned {
public:
    Worker(unsigned index, Pool& pool, const Clock& clock, bool capture_time) noexcept
        : context_{index, pool, capture_time}, clock_(clock) {}
    ~Worker() { stop(); }

    Context& context() noexcept { return context_; }
    const Context& context() const noexcept { return context_; }
    Graph& graph() noexcept { return graph_; }
    const Graph& graph() const noexcept { return graph_; }

    void start(unsigned lcore);
    /// Returns once the thread has ended.
    void stop() noexcept;

private:
    void run() noexcept;

    Context context_;
    const Clock& clock_;
    Graph graph_;
    std::optional<unsigned> lcore_;
    std::atomic<bool> stopping_ = false;
};

}  // namespace surplus

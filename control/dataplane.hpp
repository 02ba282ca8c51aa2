#pragma once

#include <deque>

#include "control/runtime.hpp"
#include "control/trace_control.hpp"
#include "pipeline/eal.hpp"
#include "pipeline/worker.hpp"

namespace surplus {

/// DPDK, the ports, and the workers that run the features' graphs.
class Dataplane : Pinned {
public:
    /// Starts DPDK, and nothing else yet.
    Dataplane(Config& config, Ports ports);

    /// For a caller that works the ports itself, in place of `start`.
    void start_ports();
    /// Starts the ports, the features and the workers. What follows is for after that.
    void start(EventLoop& loop);
    /// Stops the workers and the ports. Returns the first failure of a port, if there was one.
    std::exception_ptr stop();
    /// Whether the run has reached its natural end, or cannot go on.
    bool finished() const;

    /// Does what is due on the control core. Returns when there is more, unless the doorbell rings.
    TimePoint serve();
    Doorbell& doorbell() noexcept { return runtime_->rings.doorbell(runtime_->control.worker); }

    /// Adds those of every core.
    void add_counters(Counters& total) const;
    /// For work on the control core that `serve` has not begun.
    void update_time() noexcept { runtime_->control.now = clock_.now(); }
    Runtime& runtime() noexcept { return *runtime_; }
    const Runtime& runtime() const noexcept { return *runtime_; }
    TraceControl& tracing() noexcept { return *tracing_; }

    TimePoint now() const noexcept { return clock_.now(); }
    const Ports& ports() const noexcept { return ports_; }
    const std::deque<Worker>& workers() const noexcept { return workers_; }
    const Pool& pool() const noexcept { return pool_; }
    Pool& pool() noexcept { return pool_; }
    bool has_hugepages() const noexcept { return eal_.has_hugepages(); }

private:
    void drain();

    Config& config_;
    Eal eal_;
    Clock clock_;
    Pool pool_;
    Ports ports_;
    TimePoint next_watch_{};
    std::optional<Runtime> runtime_;
    std::deque<Worker> workers_;
    std::optional<TraceControl> tracing_;
};

}  // namespace surplus

#pragma once

#include <deque>

#include "control/config.hpp"
#include "drivers/port.hpp"
#include "pipeline/eal.hpp"
#include "pipeline/exchange.hpp"
#include "pipeline/worker.hpp"

namespace surplus {

/// The ports, and the workers with the graphs that the configuration asks for.
class Dataplane : Pinned {
public:
    explicit Dataplane(const Config& config);

    void start();
    /// Stops the workers and the ports. Returns the first failure of a port, if there was one.
    std::exception_ptr stop();

    /// Whether the run has reached its natural end, or cannot go on.
    bool finished() const;

    Time now() const noexcept { return clock_.now(); }
    const Ports& ports() const noexcept { return ports_; }
    const std::deque<Worker>& workers() const noexcept { return workers_; }
    const Pool& pool() const noexcept { return pool_; }
    bool has_hugepages() const noexcept { return eal_.has_hugepages(); }

private:
    Dataplane(const Config& config, Ports ports);
    void build_graph(Worker& worker);
    void drain() noexcept;

    const Config& config_;
    Eal eal_;
    Clock clock_;
    Pool pool_;
    Ports ports_;
    Exchange exchange_;
    std::deque<Worker> workers_;
};

}  // namespace surplus

#pragma once

#include <deque>

#include "control/config.hpp"
#include "control/endpoint/path_manager.hpp"
#include "control/router/router_control.hpp"
#include "control/trace_control.hpp"
#include "drivers/port.hpp"
#include "nodes/answerer.hpp"
#include "nodes/endpoint/endpoint.hpp"
#include "nodes/router/router.hpp"
#include "pipeline/eal.hpp"
#include "pipeline/exchange.hpp"
#include "pipeline/worker.hpp"

namespace surplus {

/// The ports, and the workers with the graphs that the configuration asks for.
class Dataplane : Pinned {
public:
    Dataplane(const Config& config, Ports ports);

    void start();
    /// Takes the routes and the policy of a configuration that has passed `check_reload`.
    void reconfigure(const Config& config);
    /// Probes the paths to `remote`, or all. Returns how many there are.
    size_t probe_now(const std::optional<Prefix>& remote);
    /// Before a stop: lets the endpoint's peers fall back, which they have done once it is not
    /// needed.
    void withdraw();
    bool is_needed() const noexcept { return paths_ && !config_.offline() && paths_->is_needed(); }
    /// Stops the workers and the ports. Returns the first failure of a port, if there was one.
    std::exception_ptr stop();

    /// Whether the run has reached its natural end, or cannot go on.
    bool finished() const;

    /// Does what is due on the control core. Returns when there is more, unless the doorbell rings.
    Time serve();
    Doorbell& doorbell() noexcept { return exchange_.doorbell(control_.worker); }

    /// Adds those of every core.
    void add_counters(Counters& total) const;
    const Policy& policy() const noexcept { return control_.policy(); }
    const std::optional<PathManager>& paths() const noexcept { return paths_; }
    /// Throws `UsageError` on a wire.
    RouterControl& router();
    TraceControl& tracing() noexcept { return tracing_; }
    Counters& own_counters() noexcept { return control_.counters; }
    Time now() const noexcept { return clock_.now(); }
    const Ports& ports() const noexcept { return ports_; }
    const std::deque<Worker>& workers() const noexcept { return workers_; }
    const Pool& pool() const noexcept { return pool_; }
    bool has_hugepages() const noexcept { return eal_.has_hugepages(); }

private:
    void build_graph(Worker& worker);
    void drain();

    const Config& config_;
    Eal eal_;
    Clock clock_;
    Pool pool_;
    Ports ports_;
    Exchange exchange_;
    Rcu rcu_;
    std::unique_ptr<const Policy> reloaded_policy_;
    std::atomic<const Policy*> policy_;
    Context control_;
    Time next_watch_{};
    std::optional<PathManager> paths_;
    std::optional<RouterControl> router_;
    std::deque<Receiver> receivers_;
    std::deque<nodes::Answerer> answerers_;
    std::deque<nodes::Router> routers_;
    std::deque<nodes::Endpoint> endpoints_;
    std::deque<Worker> workers_;
    TraceControl tracing_{config_, clock_, workers_, rcu_};
};

}  // namespace surplus

#pragma once

#include <deque>

#include "control/endpoint/endpoint_log.hpp"
#include "control/endpoint/flow_path.hpp"
#include "control/endpoint/path_options.hpp"
#include "control/endpoint/rule_watch.hpp"
#include "control/timer_wheel.hpp"
#include "drivers/port.hpp"
#include "pipeline/exchange.hpp"
#include "protocol/dplpmtud/tokens.hpp"

namespace surplus {

/// Runs DPLPMTUD for every path, on the control core: it takes the workers' reports, keeps the
/// timers, builds the probes and publishes the sizes.
class PathManager : Pinned {
public:
    /// Both must be random.
    struct Secrets {
        u64 token_key;
        u64 hash_seed;
    };

    /// `context` is the control core's own.
    PathManager(const PathOptions& options, const Ports& ports, Exchange& exchange,
                Context& context, const Secrets& secrets, EndpointLog::Sink sink);

    PathTable& table(unsigned worker) noexcept { return tables_[worker]; }

    /// Does a bounded share of what is due at the context's time. Returns when there is more.
    Time serve();

    /// Probes the paths to `remote`, or all, whatever their timers say. Returns how many there are.
    size_t probe_now(const std::optional<Prefix>& remote);

    /// Asks the peers to go back to plain UDP. The process may stop once it is not needed.
    void withdraw() noexcept;
    bool is_needed() const noexcept;

    /// Paths have numbers below `end()`. Not every number is an open path.
    Index end() const noexcept { return static_cast<Index>(tables_.size() * stride_); }
    bool is_open(Index id) const noexcept { return slots_[id].is_open; }
    const FlowPath& operator[](Index id) const noexcept { return slots_[id].path; }
    const PathKey& key(Index id) const noexcept {
        return tables_[id / stride_].flows.key(id % stride_);
    }

private:
    struct Slot {
        FlowPath path;
        bool is_open = true;
        EndpointLog::Logged logged{};
    };

    FlowPath::Around around(Index id) noexcept {
        return {cache_, key(id), options_.timers, context_.now};
    }
    bool take_reports();
    void take(const Sighting& sighting);
    void take(Index id, const PathEvent& event);
    void open(Index id, const Departure& departure);
    Time idle_at(Index id) const noexcept;
    bool close_if_idle(Index id);
    void run_timer(Index id);
    void send(Index id, const dplpmtud::Probe& probe);
    void publish(Index id);

    const PathOptions options_;
    const Ports& ports_;
    Exchange& exchange_;
    Context& context_;
    u32 stride_;
    dplpmtud::PmtuCache cache_;
    std::deque<PathTable> tables_;
    std::vector<u32> open_counts_;
    ZeroedArray<Slot> slots_;
    TimerWheel wheel_;
    dplpmtud::Tokens tokens_;
    TokenBucket bandwidth_;
    EndpointLog log_;
    RuleWatch rules_;
    Time withdrawn_at_ = never;
};

}  // namespace surplus

#pragma once

#include <deque>

#include "control/endpoint/endpoint_log.hpp"
#include "control/endpoint/flow_path.hpp"
#include "control/endpoint/path_options.hpp"
#include "control/endpoint/rule_monitor.hpp"
#include "control/endpoint/size_history.hpp"
#include "drivers/port.hpp"
#include "pipeline/handoff_rings.hpp"
#include "protocol/dplpmtud/tokens.hpp"
#include "util/timer_wheel.hpp"

namespace surplus {

/// Runs DPLPMTUD for every path, on the control core: it takes the workers' reports, keeps the
/// timers, builds the probes and publishes the sizes.
///
/// A path has the same number here as in its worker's `PathTable`, so neither side searches for the
/// other's entry. Events come in on a ring, and each ends with `publish`, which stores the path's
/// view in one atomic word and sets its one timer. A probe is built here and sent by the path's
/// worker, so it meets the same nodes as the flow's data. Probes beyond `--probe-bandwidth` wait in
/// order.
class PathManager : Pinned {
public:
    /// Both must be random.
    struct Secrets {
        u64 token_key;
        u64 hash_seed;
    };

    /// `context` is the control core's own.
    PathManager(const PathOptions& options, const Published<EndpointRules>& rules,
                const Ports& ports, HandoffRings& rings, Context& context, const Secrets& secrets,
                EndpointLog::Sink sink);

    PathTable& table(unsigned worker) noexcept { return tables_[worker]; }

    /// Does a bounded share of what is due at the context's time. Returns when there is more.
    TimePoint serve();

    /// Probes the paths to `remote`, or all, whatever their timers say. Returns how many there are.
    size_t probe_now(const std::optional<Prefix>& remote);

    /// Asks the peers to go back to plain UDP. The process may stop once it is not needed.
    void withdraw() noexcept;
    bool is_needed() const noexcept;

    /// Paths have numbers below `end()`. Not every number is an open path.
    Index end() const noexcept { return static_cast<Index>(tables_.size() * stride_); }
    bool is_open(Index id) const noexcept {
        return id % stride_ <= highest_opened_[id / stride_] && slots_[id].is_open;
    }
    const FlowPath& operator[](Index id) const noexcept { return slots_[id].path; }
    const PathKey& key(Index id) const noexcept {
        return tables_[id / stride_].flows.key(id % stride_);
    }
    /// Only if `PathOptions::keeps_history`.
    const SizeHistory& history(Index id) const noexcept { return (*histories_)[id]; }
    /// The first number from `id` on that a path has ever had, or `end()`.
    Index skip_unused(Index id) const noexcept {
        return id >= end() || id % stride_ <= highest_opened_[id / stride_]
                   ? id
                   : (id / stride_ + 1) * stride_;
    }

private:
    struct Slot {
        FlowPath path;
        bool is_open = true;
        bool counts_as_silent = false;
        bool counts_as_narrow = false;
        EndpointLog::Logged logged{};
    };

    FlowPath::Environment environment(Index id) noexcept {
        return {cache_, key(id), options_.timers, context_.now};
    }
    bool take_reports();
    void take(const FlowReport& report);
    void take(Index id, const PathEvent& event);
    u16 link_mtu(const EgressHeaders& egress_headers) const noexcept;
    void open(Index id, const EgressHeaders& egress_headers);
    TimePoint idle_at(Index id) const noexcept;
    bool close_if_idle(Index id);
    void run_timer(Index id);
    void send(Index id, const dplpmtud::Probe& probe);
    void publish(Index id);
    void count_narrow(Index id, bool is_narrow) noexcept;
    void count_silence(Slot& slot, bool is_silent) noexcept;

    const PathOptions options_;
    const Published<EndpointRules>& rules_;
    const Ports& ports_;
    HandoffRings& rings_;
    Context& context_;
    u32 stride_;
    dplpmtud::PmtuCache cache_;
    std::deque<PathTable> tables_;
    std::vector<u32> open_counts_;
    std::vector<Index> highest_opened_;  // the slots beyond have yet to take memory
    ZeroedArray<Slot> slots_;
    std::optional<ZeroedArray<SizeHistory>> histories_;
    TimerWheel wheel_;
    dplpmtud::Tokens tokens_;
    TokenBucket bandwidth_;
    EndpointLog log_;
    RuleMonitor monitor_;
    TimePoint withdrawn_at_ = never;
};

}  // namespace surplus

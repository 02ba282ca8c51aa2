#pragma once

#include "control/endpoint/path_manager.hpp"
#include "control/endpoint/rule_monitor.hpp"

namespace surplus {

/// The endpoint's side of the control core: it hands each worker's reports to the peers or the
/// paths, and runs their timers.
class EndpointControl : Pinned {
public:
    /// `context` is the control core's own.
    EndpointControl(const EndpointSettings& settings, const Published<EndpointRules>& rules,
                    const Ports& ports, HandoffRings& rings, Context& context,
                    EndpointLog::Sink sink, PeerManager::TellKernel tell_kernel);

    Channel& channel(unsigned worker) noexcept { return links_.channel(worker); }
    const PeerManager& peers() const noexcept { return peers_; }
    const PathManager& paths() const noexcept { return paths_; }
    const RuleMonitor& monitor() const noexcept { return monitor_; }

    /// Does a bounded amount of the work that is due. Returns the time at which to call again.
    TimePoint serve();

    /// Greets and probes the peers in `remote`, or all, at once. Returns the number of their paths.
    size_t probe_now(const std::optional<Prefix>& remote);
    /// Call after the rules, or a host's own addresses, have changed.
    void follow_rules() {
        peers_.follow_rules();
        monitor_.start_again();
    }

    /// Tells peers that have lost their rule, or all if the process `stops`, to go back to plain
    /// UDP. Their packets in flight must still be received while `is_withdrawing`.
    void withdraw(bool stops);
    bool is_withdrawing() const noexcept { return links_.is_withdrawing(); }

private:
    /// Returns whether reports are left in a ring.
    bool take_reports();
    void look_for_overruns();

    const EndpointSettings settings_;
    const Published<EndpointRules>& rules_;
    const Ports& ports_;
    WorkerLinks links_;
    EndpointLog log_;
    PeerManager peers_;
    PathManager paths_;
    RuleMonitor monitor_;
    TimePoint next_look_{};
    u64 frames_missed_ = 0;
};

}  // namespace surplus

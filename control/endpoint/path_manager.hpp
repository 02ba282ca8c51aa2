#pragma once

#include "control/endpoint/peer_manager.hpp"
#include "control/endpoint/size_history.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus {

/// Runs DPLPMTUD for every path on the control core: it takes the workers' reports, keeps the
/// timers, builds the probes and publishes the views.
///
/// Each event ends with `publish`, which sends the path's view if that has changed, and sets its
/// one timer. Probes beyond `--probe-bandwidth` wait in order.
class PathManager : Pinned {
public:
    PathManager(const EndpointSettings& settings, const Published<EndpointRules>& rules,
                const Ports& ports, WorkerLinks& links, PeerManager& peers, EndpointLog& log);

    void take(unsigned worker, const report::PathOpened& opened);
    void take(unsigned worker, const report::PathUsed& used);
    void take(unsigned worker, const report::PathClosed& closed);
    void take(unsigned worker, const report::Answered& answered);
    void take(unsigned worker, const report::IcmpError& error);

    /// Runs a bounded number of due timers. Returns when to call again, at most `latest`.
    TimePoint serve(TimePoint latest);
    /// Probes the paths to `remote`, or all, at once. Returns how many there are.
    size_t probe_now(const std::optional<Prefix>& remote);
    /// Retracts the announcements of flows that have lost their rule, or of all when stopping.
    void withdraw();
    /// When all probes sent so far should have been answered.
    TimePoint answers_due() const noexcept { return answers_due_; }

    /// Paths have numbers below `end()`. Not every number is a listed path.
    Index end() const noexcept { return numbers_.of(links_.workers(), 0); }
    bool is_listed(Index id) const noexcept { return is_open(id) && slots_[id].path.is_listed(); }
    const FlowPath& operator[](Index id) const noexcept { return slots_[id].path; }
    /// Whether the path is in use, and needs help that it does not get.
    bool has_problem(Index id) const noexcept {
        return slots_[id].fault != PeerEvidence::FlowFault::none;
    }
    const PathKey& key(Index id) const noexcept { return slots_[id].key; }
    /// Only if `EndpointSettings::keeps_history`.
    const SizeHistory& history(Index id) const noexcept { return (*histories_)[id]; }
    /// The first number from `id` on that a path has ever had, or `end()`.
    Index skip_unused(Index id) const noexcept {
        return id >= end() || was_used(id) ? id : numbers_.of(numbers_.worker(id) + 1, 0);
    }

private:
    struct Slot {
        FlowPath path;
        PathKey key;
        EgressHeaders egress;
        u32 serial;  ///< 0 once it is closed.
        Index peer;
        Links siblings{};
        std::optional<PathView> published = PathView{};  ///< Reset if the worker edits its copy.
        EndpointLog::PathLine logged{};
        bool awaits_consent = false;
        PeerEvidence::FlowFault fault = PeerEvidence::FlowFault::none;
        bool counts_as_inherited = false;
    };

    /// Each of a peer's paths is in exactly one of these lists.
    struct PeersPaths {
        IndexList awaiting_consent;
        IndexList others;
    };

    bool was_used(Index id) const noexcept {
        return numbers_.index(id) <= highest_opened_[numbers_.worker(id)];
    }
    bool is_open(Index id) const noexcept { return was_used(id) && slots_[id].serial != 0; }
    FlowPath::Environment environment(Index id) noexcept {
        return {cache_, peers_[slots_[id].peer], key(id), settings_, context_.now};
    }
    IndexList& list_of(const Slot& slot) noexcept {
        PeersPaths& both = by_peer_[slot.peer];
        return slot.awaits_consent ? both.awaiting_consent : both.others;
    }
    auto sibling_links() noexcept {
        return [this](Index id) -> Links& { return slots_[id].siblings; };
    }

    void wake(Index peer, bool is_for_all) noexcept;
    void close_paths_of(Index peer) noexcept;
    void close(Index id) noexcept;
    bool has_rule(Index id) const noexcept;
    peering::FlowTokens tokens_of(Index id) const noexcept;
    void run_timer(Index id);
    void send(Index id, const dplpmtud::Probe& probe, std::optional<Mrds> mrds);
    void expect_answer(Index id) noexcept;
    void publish(Index id);
    void set_fault(Slot& slot, PeerEvidence::FlowFault fault) noexcept;

    const EndpointSettings& settings_;
    const Published<EndpointRules>& rules_;
    const Ports& ports_;
    WorkerLinks& links_;
    Context& context_;
    PeerManager& peers_;
    EndpointLog& log_;
    EntryNumbers numbers_;
    Hasher hash_;
    dplpmtud::PmtuCache cache_;
    // Per worker; later slots are never touched, to save memory.
    std::vector<Index> highest_opened_;
    ZeroedArray<Slot> slots_;
    ZeroedArray<PeersPaths> by_peer_;
    std::optional<ZeroedArray<SizeHistory>> histories_;
    TimerWheel wheel_;
    TimePoint answers_due_{};
};

}  // namespace surplus

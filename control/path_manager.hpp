#pragma once

#include <deque>

#include "control/kinship.hpp"
#include "control/path_options.hpp"
#include "control/timer_wheel.hpp"
#include "drivers/port.hpp"
#include "os/random.hpp"
#include "pipeline/exchange.hpp"
#include "pipeline/path_table.hpp"
#include "protocol/rate_limit.hpp"

namespace surplus {

/// Runs DPLPMTUD for every path, on the control core: it takes the workers' reports, keeps the
/// timers, builds the probes and publishes the sizes.
class PathManager : Pinned {
public:
    struct Path {
        dplpmtud::Machine machine;
        Departure departure;
        u16 peer_mtu = 0;
        bool open : 1 = true;
        bool returns_min_pmtu : 1 = false;
        bool follows = false;  ///< It leaves the probing of a silent peer to one of its kin.
    };

    /// `context` is the control core's own.
    PathManager(const PathOptions& options, const Ports& ports, Exchange& exchange,
                Context& context);

    PathTable& table(unsigned worker) noexcept { return tables_[worker]; }

    /// Does a bounded share of what is due at the context's time. Returns when there is more.
    Time serve();

    /// Paths have numbers below `end()`. Not every number is an open path.
    Index end() const noexcept { return static_cast<Index>(tables_.size() * stride_); }
    bool is_open(Index id) const noexcept { return paths_[id].open; }
    const Path& operator[](Index id) const noexcept { return paths_[id]; }
    const Flow& flow(Index id) const noexcept {
        return tables_[id / stride_].flows.key(id % stride_);
    }
    PathView view(Index id) const noexcept {
        return tables_[id / stride_].views[id % stride_].load();
    }

private:
    bool take_reports();
    void take(Index id, const PathEvent& event);
    void open(Index id, const Departure& departure);
    Time idle_at(Index id) const noexcept;
    bool close_if_idle(Index id);
    void run_timer(Index id);
    void send(Index id, const dplpmtud::Probe& probe);
    void settle(Index id, std::optional<Mrds> mrds = {});
    void log_change(Index id);

    dplpmtud::Machine* member(Index id, const Flow& service) noexcept;
    bool is_recent(const dplpmtud::Machine& machine) const noexcept;
    void consult_kin(Index id);
    bool follow_seeker(Index id, const Flow& service);
    void share_answer(Index id) noexcept;
    void share_silence(Index id);

    const PathOptions options_;
    const Ports& ports_;
    Exchange& exchange_;
    Context& context_;
    u32 stride_;
    std::deque<PathTable> tables_;
    std::vector<u32> open_counts_;
    ZeroedArray<Path> paths_;
    Kinship kinship_;
    TimerWheel wheel_;
    RandomTokens tokens_;
    TokenBucket bandwidth_;
    TokenBucket log_lines_;
};

}  // namespace surplus

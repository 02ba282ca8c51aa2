#pragma once

#include <deque>

#include "control/path_options.hpp"
#include "control/timer_wheel.hpp"
#include "drivers/port.hpp"
#include "os/random.hpp"
#include "pipeline/exchange.hpp"
#include "pipeline/path_table.hpp"
#include "protocol/hash.hpp"
#include "protocol/probing.hpp"

namespace surplus {

/// Runs DPLPMTUD for every path, on the control core: it takes the workers' reports, keeps the
/// timers, builds the probes and publishes the sizes.
class PathManager : Pinned {
public:
    struct Path {
        dplpmtud::Machine machine;
        Departure departure;
        u16 peer_mtu = 0;
        bool open = true;
        bool returns_min_pmtu = false;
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
    /// The paths between two addresses that share one port: the one that has probed last, and one
    /// that found another size. The slots are a cache, so each is checked before it is believed.
    struct Kin {
        Index leader;
        Index dissenter;
    };

    bool take_reports();
    void take(Index id, const PathEvent& event);
    void open(Index id, const Departure& departure);
    bool close_if_idle(Index id);
    void run_timer(Index id);
    void send(Index id, const dplpmtud::Probe& probe);
    void settle(Index id, std::optional<Mrds> mrds = {});
    void log_change(Index id);

    std::array<Flow, 2> services_of(Index id) const noexcept;
    size_t kin_slots() const noexcept { return options_.capacity / 2 + 1024; }
    Kin& kin(const Flow& service) noexcept { return kin_[hash_(service) % kin_slots()]; }
    bool serves(Index id, const Flow& service) const noexcept;
    bool disagree(Index one, Index other, const Flow& service) const noexcept;
    void lead(Index id) noexcept;

    const PathOptions options_;
    const Ports& ports_;
    Exchange& exchange_;
    Context& context_;
    u32 stride_;
    std::deque<PathTable> tables_;
    std::vector<u32> open_counts_;
    ZeroedArray<Path> paths_;
    ZeroedArray<Kin> kin_;
    TimerWheel wheel_;
    Hasher hash_{random_value<u64>()};
    RandomTokens tokens_;
    TokenBucket bandwidth_;
    TokenBucket log_lines_;
};

}  // namespace surplus

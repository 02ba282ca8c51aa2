#pragma once

#include "tools/tester/learning.hpp"
#include "tools/tester/tally.hpp"

namespace surplus {

/// The waits around a trial. The defaults are those of RFC 2544 §23.
struct Pauses {
    /// The pause after the learning frames: in the first trial, and in later ones.
    Duration first_settle = std::chrono::seconds{2};
    Duration settle = first_settle;
    Duration residual = std::chrono::seconds{2};  ///< The least wait for missing frames.
    Duration rest = std::chrono::seconds{5};      ///< For the device to restabilize.
};

struct TrialPlan {
    double rate = 0;  ///< Frames a second in each direction, or 0 for no limit.
    /// The trial ends at whichever of these two is reached first.
    std::optional<u64> count{};
    std::optional<Duration> duration{};
    /// How long to wait for missing frames. By default it follows from the latency.
    std::optional<Duration> wait{};
    Pauses pauses{};
};

struct Trial {
    std::vector<Counts> directions{};
    std::shared_ptr<LatencyHistogram> latencies = std::make_shared<LatencyHistogram>();
    std::optional<Learned> learned{};
    double asked_rate = 0;
    Duration time{};             ///< Spent sending.
    Duration backlog{};          ///< How long the device then took to empty its queues.
    Duration longest_lag{};      ///< How far sending fell behind its schedule.
    u64 other_frames = 0;        ///< Received, but not part of this trial.
    u64 missed = 0;              ///< Lost in the tester's own receive queues.
    bool was_held_back = false;  ///< A port was full for much of the time.

    Counts total() const noexcept;
    /// The loss in the worse direction.
    double loss() const noexcept { return std::ranges::max(directions, {}, &Counts::loss).loss(); }
    /// Frames a second, in each direction.
    double rate_of(u64 frames) const noexcept;
    double offered_rate() const noexcept { return rate_of(total().sent); }
    bool kept_its_rate() const noexcept { return offered_rate() >= 0.99 * asked_rate; }
};

/// Sends frames through another device, and checks what comes out. One thread does both.
class Tester : Pinned {
public:
    /// Called about once a second with the trial so far.
    using Progress = std::function<void(const Trial&)>;

    Tester(const TesterPlan& plan, TestPorts& ports);

    /// Takes one stream for each direction.
    void load(std::vector<Stream> streams);
    Trial run(const TrialPlan& plan, const Progress& progress = {});

private:
    struct Direction;

    Trial measure(const TrialPlan& plan, const Progress& progress);
    void transmit(Direction& direction, u64 due, TimePoint now, Trial& trial);
    void receive(std::span<Direction> directions, Trial& trial) noexcept;
    void await_last_frames(std::span<Direction> directions, const TrialPlan& plan, Trial& trial);

    const TesterPlan& plan_;
    TestPorts& ports_;
    std::vector<Stream> streams_;
    Learning learning_;
    u16 next_mark_;
    bool has_run_ = false;
};

}  // namespace surplus

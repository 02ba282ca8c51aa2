#pragma once

#include "app/bench/learning.hpp"
#include "app/bench/tally.hpp"

namespace surplus {

/// The waits around a trial. The defaults are those of RFC 2544 §23.
struct Pauses {
    /// After the learning frames: when the device first sees them, and from then on.
    Duration first_settle = std::chrono::seconds{2};
    Duration settle = first_settle;
    Duration residual = std::chrono::seconds{2};  ///< For missing frames, at least.
    Duration rest = std::chrono::seconds{5};      ///< For the device to restabilize.
};

struct TrialPlan {
    double rate = 0;  ///< Frames a second in each direction, or 0 for all there can be.
    /// It ends with the first of these two.
    std::optional<u64> count{};
    std::optional<Duration> duration{};
    /// For missing frames, after the last has come. By default it follows from the latency.
    std::optional<Duration> wait{};
    Pauses pauses{};
};

struct Trial {
    std::vector<Counts> directions{};
    std::shared_ptr<LatencyHistogram> latencies = std::make_shared<LatencyHistogram>();
    std::optional<Learned> learned{};
    double asked_rate = 0;
    Duration time{};             ///< Of sending.
    Duration backlog{};          ///< How long the device then took to empty its queues.
    Duration longest_lag{};      ///< Behind the schedule.
    u64 other_frames = 0;        ///< That arrived, and were not of this trial.
    u64 missed = 0;              ///< Lost in the tester's own receive queues.
    bool was_held_back = false;  ///< A port was full for much of the time.

    Counts total() const noexcept;
    /// That of the worse direction.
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

    Tester(const BenchPlan& plan, TestPorts& ports);

    /// One for each direction.
    void load(std::vector<Stream> streams);
    Trial run(const TrialPlan& plan, const Progress& progress = {});

private:
    struct Direction;

    Trial measure(const TrialPlan& plan, const Progress& progress);
    void transmit(Direction& direction, u64 due, TimePoint now, Trial& trial);
    void receive(std::span<Direction> directions, Trial& trial) noexcept;
    void await_last_frames(std::span<Direction> directions, const TrialPlan& plan, Trial& trial);

    const BenchPlan& plan_;
    TestPorts& ports_;
    std::vector<Stream> streams_;
    Learning learning_;
    u16 next_mark_;
    bool has_run_ = false;
};

}  // namespace surplus

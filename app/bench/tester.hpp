#pragma once

#include "app/bench/station.hpp"
#include "app/bench/tally.hpp"
#include "control/dataplane.hpp"
#include "os/signals.hpp"

namespace surplus {

struct TrialPlan {
    double rate = 0;  ///< Frames a second in each direction, or 0 for all there can be.
    /// It ends with the first of these two.
    std::optional<u64> count{};
    std::optional<Duration> duration{};
    /// For missing frames, after the last has come. By default it follows from the latency.
    std::optional<Duration> wait{};
};

struct Trial {
    std::vector<Counts> directions{};
    std::shared_ptr<LatencyHistogram> latencies = std::make_shared<LatencyHistogram>();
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

    /// Starts DPDK and the ports, and resolves the gateways.
    Tester(const BenchPlan& plan, size_t longest_frame);

    /// One for each direction.
    void load(std::vector<Stream> streams, const LoadPort::Frames& models);
    Trial run(const TrialPlan& plan, const Progress& progress = {});
    /// Throws if a port has failed.
    void stop();

    bool is_interrupted() const noexcept { return is_interrupted_; }
    /// 0 if it is unknown.
    double link_bits_per_second() const;
    /// Whether the last port is one from which nothing can be expected.
    bool only_sends() const;
    std::string summary() const;
    /// Those of the ports and their drivers.
    const Counters& counters() const noexcept { return context_.counters; }

private:
    struct Direction;

    bool is_sink(PortId port) const { return config_.ports[port].device.starts_with("net_null"); }
    Station& station(size_t end) noexcept { return stations_[end]; }
    void await_links();
    void await_path();
    void pause(Duration span);
    void look_around(TimePoint now);
    void transmit(Direction& direction, u64 due, TimePoint now, Trial& trial);
    void receive(std::span<Direction> directions, Trial& trial) noexcept;
    void await_last_frames(std::span<Direction> directions, const TrialPlan& plan, Trial& trial);
    u64 missed() const;

    const BenchPlan& plan_;
    Signals signals_{SIGINT, SIGTERM};
    Config config_;
    Dataplane dataplane_;
    Rcu rcu_{1};
    Context context_;
    std::deque<Station> stations_;
    std::vector<Port*> receivers_;
    std::vector<Stream> streams_;
    u16 next_mark_;
    TimePoint next_look_{};
    bool is_interrupted_ = false;
    bool path_is_ready_ = false;
};

}  // namespace surplus

// RFC 2544 §26.1: the greatest rate at which a device loses no frame, or no more than a share.
#pragma once

#include "tools/tester/tester.hpp"

namespace surplus {

/// What has ended a search.
enum class RateLimit : u8 {
    device,
    ceiling,  ///< The link's rate, or the one that the user gave.
    tester,
};

struct Throughput {
    std::optional<Trial> best;  ///< None if the device lost too much at every rate.
    RateLimit limit = RateLimit::device;
    /// The rate that the device can sustain. Its queues let a short trial pass at a higher one.
    double rate = 0;
    /// RFC 2544 §26.2: the trial that gives the latency, for which `rate` was offered.
    std::optional<Trial> at_rate{};
};

struct Throughputs {
    Throughput no_loss;
    Throughput with_loss;
};

/// Finds the throughput for one frame size. The searches with and without loss share their trials.
class ThroughputSearch {
public:
    /// Runs a trial at a rate, where 0 is no limit. Returns nothing to end the search.
    using RunTrial = std::function<std::optional<Trial>(double rate)>;

    /// `ceiling` is 0 if there is none.
    ThroughputSearch(double ceiling, RunTrial run) : ceiling_(ceiling), run_(std::move(run)) {}

    Throughputs find(double allowed_loss);

private:
    Throughput sustained(double allowed_loss);
    void measure_latency(Throughput& found, double allowed_loss);
    Throughput narrow_down(double allowed_loss);
    bool run_at(double rate, double allowed_loss);

    double ceiling_;
    RunTrial run_;
    std::vector<Trial> trials_;
};

}  // namespace surplus

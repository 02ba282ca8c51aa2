#include "tools/tester/throughput.hpp"

namespace surplus {
namespace {

/// The search ends when a rate that passes and one that fails differ by this share.
constexpr double resolution = 0.005;
constexpr size_t most_trials = 40;
constexpr double least_rate = 10;

}  // namespace

/// A tester that stalls catches up with a burst. If such a trial fails, it is run once more.
bool ThroughputSearch::run_at(double rate, double allowed_loss) {
    for (int attempt = 0;; ++attempt) {
        std::optional<Trial> trial = run_(rate);
        if (!trial) {
            return false;
        }
        const bool has_stalled = trial->longest_lag > trial->time / 200 && trial->kept_its_rate();
        if (attempt == 1 || trials_.empty() || trial->loss() <= allowed_loss || !has_stalled) {
            trials_.push_back(std::move(*trial));
            return true;
        }
    }
}

Throughputs ThroughputSearch::find(double allowed_loss) {
    Throughputs found;
    found.with_loss = sustained(allowed_loss);
    found.no_loss = sustained(0);
    measure_latency(found.no_loss, 0);
    if (found.with_loss.rate > found.no_loss.rate) {
        measure_latency(found.with_loss, allowed_loss);
    } else {
        found.with_loss = found.no_loss;
    }
    return found;
}

Throughput ThroughputSearch::sustained(double allowed_loss) {
    Throughput found = narrow_down(allowed_loss);
    if (!found.best) {
        return found;
    }
    const Duration time = found.best->time;
    const double offered = found.best->offered_rate();
    found.rate = offered * (std::chrono::duration<double>{time} / (time + found.best->backlog));
    if (found.rate < offered * (1 - 2 * resolution)) {
        found.limit = RateLimit::device;
    }
    return found;
}

// Latency needs its own trial: even slightly above the rate, it would measure a filling queue. A
// trial that loses too much is tried once more.
void ThroughputSearch::measure_latency(Throughput& found, double allowed_loss) {
    for (int attempt = 0; attempt < 2 && found.rate != 0; ++attempt) {
        found.at_rate = run_(found.rate);
        if (!found.at_rate) {
            return;
        }
        if (found.at_rate->loss() <= allowed_loss) {
            found.best = found.at_rate;
            return;
        }
    }
}

// What a device forwards under overload is close to the answer, so the search begins there, and
// doubles its step until one rate has passed and one has failed. Then it bisects.
Throughput ThroughputSearch::narrow_down(double allowed_loss) {
    if (trials_.empty() && !run_at(ceiling_, allowed_loss)) {
        return {};
    }
    const double forwarded = trials_.front().rate_of(trials_.front().total().received);
    for (double step = 2 * resolution;; step *= 2) {
        const Trial* passed = nullptr;
        const Trial* failed = nullptr;
        for (const Trial& trial : trials_) {
            if (trial.loss() <= allowed_loss &&
                (passed == nullptr || trial.offered_rate() > passed->offered_rate())) {
                passed = &trial;
            }
        }
        const double low = passed != nullptr ? passed->offered_rate() : 0;
        for (const Trial& trial : trials_) {
            if (trial.offered_rate() > low &&
                (failed == nullptr || trial.offered_rate() < failed->offered_rate())) {
                failed = &trial;
            }
        }
        Throughput found{passed != nullptr ? std::optional{*passed} : std::nullopt};
        if (failed == nullptr) {
            found.limit = ceiling_ != 0 && low >= 0.99 * ceiling_ ? RateLimit::ceiling
                          : passed->was_held_back                 ? RateLimit::device
                                                                  : RateLimit::tester;
            return found;
        }
        found.limit = failed->missed != 0 ? RateLimit::tester : RateLimit::device;
        const double high = failed->offered_rate();
        const double next = trials_.size() == 1 ? std::min(forwarded, high) * (1 - resolution)
                            : passed == nullptr ? high / (1 + step)
                                                : std::min(low * (1 + step), (low + high) / 2);
        const bool falls_short =
            trials_.size() > 1 && !trials_.back().kept_its_rate() && &trials_.back() == passed;
        if (falls_short && !passed->was_held_back) {
            found.limit = RateLimit::tester;
        }
        if (falls_short || high <= low * (1 + resolution) || next < least_rate ||
            trials_.size() >= most_trials || !run_at(next, allowed_loss)) {
            return found;
        }
    }
}

}  // namespace surplus

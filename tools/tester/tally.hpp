#pragma once

#include "tools/tester/stream.hpp"
#include "tools/traffic/latency.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

/// What became of the frames of one direction, or of both.
struct Counts {
    u64 sent = 0;
    u64 sent_bytes = 0;
    u64 received = 0;  ///< Intact, and each counted once.
    u64 corrupted = 0;
    u64 arrived = 0;  ///< In any condition, and each counted once as far as can be told.
    u64 duplicated = 0;
    u64 reordered = 0;  ///< RFC 4737 §3: it came after one that was sent later.
    u64 options_kept = 0;
    u64 options_stripped = 0;
    u64 options_added = 0;

    /// Frames that did not arrive at all, even corrupted.
    u64 lost() const noexcept { return sent - std::min(sent, arrived); }
    /// The share that did not arrive intact.
    double loss() const noexcept {
        const u64 failed = sent - std::min(sent, received);
        return sent != 0 ? static_cast<double>(failed) / static_cast<double>(sent) : 0;
    }

    Counts& operator+=(const Counts& other) noexcept;
};

/// Follows the sequence numbers of one stream, during one trial.
class Tally {
public:
    /// One frame in `stride`, a power of two, is timed. `untagged_frames` is the length of a stream
    /// with no tags.
    Tally(u64 stride, size_t untagged_frames) : stride_(stride), copies_(untagged_frames) {}

    /// Records that the port took `count` more frames at `now`.
    void on_sent(u64 count, u64 bytes, TimePoint now) noexcept;
    /// Returns false unless it is a frame of this trial.
    bool on_arrival(const Stream::Arrival& arrival, TimePoint now,
                    LatencyHistogram& latencies) noexcept;

    const Counts& counts() const noexcept { return counts_; }

private:
    struct Departure {
        u64 sequence;
        TimePoint time;
    };

    /// Duplicates are detected among this many of the latest sequence numbers.
    static constexpr u64 window = 1 << 24;
    static constexpr size_t timed_in_flight = 1 << 18;

    bool was_seen(u64 sequence) const noexcept {
        return (seen_[sequence % window / 64] >> sequence % 64 & 1) != 0;
    }
    bool is_new(u64 sequence) noexcept;
    void take_untagged(std::span<const u32> positions) noexcept;

    u64 stride_;
    std::vector<u64> copies_;  // how often each untagged frame has arrived
    Counts counts_;
    u64 expected_ = 0;  // one more than the highest so far
    ZeroedArray<u64> seen_{window / 64};
    ZeroedArray<Departure> departures_{timed_in_flight};
};

}  // namespace surplus

#include "tools/tester/tally.hpp"

namespace surplus {

Counts& Counts::operator+=(const Counts& other) noexcept {
    for (u64 Counts::* const field :
         {&Counts::sent, &Counts::sent_bytes, &Counts::received, &Counts::corrupted,
          &Counts::arrived, &Counts::duplicated, &Counts::reordered, &Counts::options_kept,
          &Counts::options_stripped, &Counts::options_added}) {
        this->*field += other.*field;
    }
    return *this;
}

void Tally::on_sent(u64 count, u64 bytes, TimePoint now) noexcept {
    const u64 end = counts_.sent + count;
    for (u64 sequence = (counts_.sent + stride_ - 1) & -stride_; sequence < end;
         sequence += stride_) {
        departures_[sequence / stride_ % timed_in_flight] = {sequence, now};
    }
    counts_.sent = end;
    counts_.sent_bytes += bytes;
}

bool Tally::is_new(u64 sequence) noexcept {
    const auto word_of = [&](u64 number) -> u64& { return seen_[number % window / 64]; };
    // `seen_` is a ring, so clear the words that the window moves into.
    for (u64 first = std::max((expected_ + 63) / 64 * 64,
                              sequence / 64 * 64 - std::min(sequence / 64 * 64, window));
         first <= sequence; first += 64) {
        word_of(first) = 0;
    }
    if (sequence + window - 64 < expected_) {
        return true;
    }
    const u64 bit = u64{1} << sequence % 64;
    return (std::exchange(word_of(sequence), word_of(sequence) | bit) & bit) == 0;
}

/// Equal frames cannot be told apart. One is a duplicate if more have arrived than were sent.
void Tally::take_untagged(std::span<const u32> positions) noexcept {
    u64& copies = copies_[positions.front()];
    const bool was_sent =
        copies / positions.size() * copies_.size() + positions[copies % positions.size()] <
        counts_.sent;
    copies += was_sent;
    counts_.received += was_sent;
    counts_.arrived += was_sent;
    counts_.duplicated += !was_sent;
}

bool Tally::on_arrival(const Stream::Arrival& arrival, TimePoint now,
                       LatencyHistogram& latencies) noexcept {
    using Condition = Stream::Condition;
    using OptionsFate = Stream::OptionsFate;
    const u64 sequence = arrival.sequence.value_or(UINT64_MAX);
    if (arrival.condition == Condition::other) {
        return false;
    }
    if (!arrival.positions.empty()) {
        take_untagged(arrival.positions);
    } else if (arrival.condition == Condition::emptied) {
        ++counts_.options_stripped;
    } else if (arrival.condition == Condition::corrupted || sequence >= counts_.sent) {
        // Its sequence number may be the damaged part, so that is not marked as seen.
        ++counts_.corrupted;
        counts_.arrived += sequence >= expected_ || !was_seen(sequence);
    } else if (!is_new(sequence)) {
        ++counts_.duplicated;
    } else {
        ++counts_.received;
        ++counts_.arrived;
        counts_.reordered += sequence < expected_;
        expected_ = std::max(expected_, sequence + 1);
        counts_.options_kept += arrival.options == OptionsFate::kept;
        counts_.options_stripped += arrival.options == OptionsFate::stripped;
        counts_.options_added += arrival.options == OptionsFate::added;
        if ((sequence & (stride_ - 1)) == 0) {
            if (const Departure& left = departures_[sequence / stride_ % timed_in_flight];
                left.sequence == sequence) {
                latencies.add(now - left.time);
            }
        }
    }
    return true;
}

}  // namespace surplus

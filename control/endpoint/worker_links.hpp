#pragma once

#include <deque>

#include "nodes/endpoint/channel.hpp"
#include "nodes/endpoint/endpoint_settings.hpp"
#include "pipeline/handoff_rings.hpp"
#include "util/rate_limit.hpp"

namespace surplus {

/// The control core's end of every worker's `Channel`. Probes and greetings leave by the worker of
/// their flow, so they meet the same nodes as its data.
class WorkerLinks : Pinned {
public:
    /// `control` is the control core's own context.
    WorkerLinks(Context& control, HandoffRings& rings, const EndpointSettings& settings)
        : context(control), rings_(rings), bits_per_second_(settings.probe_bits_per_second) {
        for (unsigned worker = 0; worker < rings.workers(); ++worker) {
            channels_.emplace_back(rings.doorbell(control.worker), settings.max_peers);
        }
    }

    unsigned workers() const noexcept { return rings_.workers(); }
    Channel& channel(unsigned worker) noexcept { return channels_[worker]; }
    bool is_stopping() const noexcept { return channels_.front().is_stopping; }

    /// Has each worker notify the senders that have lost their rule, or all if the process `stops`.
    /// The withdrawal lasts at least until `answers_due`, to catch the answers to our probes.
    void withdraw(bool stops, TimePoint answers_due) noexcept {
        ++withdrawal_;
        for (unsigned worker = 0; worker < workers(); ++worker) {
            channels_[worker].is_stopping = is_stopping() || stops;
            channels_[worker].withdrawal.store(withdrawal_, std::memory_order_release);
            rings_.doorbell(worker).ring();
        }
        answers_due_ = answers_due;
        // A sender that does not understand a withdrawal learns of it from its next check.
        withdrawal_ends_ = context.now + std::chrono::seconds{6};
    }

    bool is_withdrawing() const noexcept {
        const auto is_busy = [&](const Channel& each) { return each.withdrawn != withdrawal_; };
        return context.now < withdrawal_ends_ &&
               (context.now < answers_due_ || std::ranges::any_of(channels_, is_busy));
    }

    /// Returns false if the worker's update ring is full.
    bool publish(unsigned worker, const Update& update) noexcept {
        const bool is_sent = channels_[worker].updates.push({&update, 1}) == 1;
        rings_.doorbell(worker).ring();
        return is_sent;
    }

    void send(unsigned worker, Packet& packet) noexcept {
        bandwidth_.spend(Duration{packet.headers.ip_size() * 8 * std::nano::den / bits_per_second_},
                         context.now);
        Packet* one = &packet;
        rings_.send(context, worker, {&one, 1});
    }

    /// When `--probe-bandwidth` next allows a probe, with a burst allowance of 5 ms.
    TimePoint next_probe() const noexcept {
        return bandwidth_.next({{}, std::chrono::milliseconds{5}});
    }

    Context& context;

private:
    HandoffRings& rings_;
    u64 bits_per_second_;
    std::deque<Channel> channels_;
    TokenBucket bandwidth_;
    u32 withdrawal_ = 0;
    TimePoint answers_due_{};
    TimePoint withdrawal_ends_{};
};

/// Gives the entries of all workers' tables one range of numbers.
struct EntryNumbers {
    u32 stride;  ///< One table's capacity, plus one for index 0.

    Index of(unsigned worker, Index index) const noexcept { return worker * stride + index; }
    unsigned worker(Index id) const noexcept { return id / stride; }
    Index index(Index id) const noexcept { return id % stride; }
};

}  // namespace surplus

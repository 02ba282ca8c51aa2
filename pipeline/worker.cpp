#include "pipeline/worker.hpp"

#include <rte_launch.h>
#include <sys/prctl.h>

#include "os/clock.hpp"
#include "os/error.hpp"
#include "pipeline/thread_sanitizer.hpp"

namespace surplus {

using namespace std::chrono_literals;

void Worker::wake_on(PortId port, const std::vector<int>& descriptors) {
    naps_ |= descriptors.empty();
    for (const int fd : descriptors) {
        wakers_.push_back({fd, POLLIN, 0});
        waking_ports_.push_back(port);
    }
}

void Worker::start(unsigned lcore, Idle idle) {
    idle_ = idle;
    const auto entry = [](void* self) {
        note_acquire(self);
        static_cast<Worker*>(self)->run();
        note_release(self);
        return 0;
    };
    note_release(this);
    check_negated(rte_eal_remote_launch(entry, this, lcore), "cannot start a worker");
    lcore_ = lcore;
}

void Worker::stop() noexcept {
    if (lcore_) {
        stopping_ = true;
        doorbell_.ring();
        rte_eal_wait_lcore(*std::exchange(lcore_, std::nullopt));
        note_acquire(this);
    }
}

void Worker::run() noexcept {
    // Expiry comes in small batches, so that it never holds up packets for long.
    constexpr Duration expiry_interval = 1ms;
    constexpr size_t expiry_batch = 1024;
    // Poll this long before sleeping, so that fast traffic never pays for a wake-up.
    constexpr Duration spin_time = 100us;

    // Capture files have their own time, which moves only with their frames.
    TimePoint next_expiry = context_.capture_time ? never : TimePoint{};
    TimePoint last_busy{};
    if (naps_) {
        prctl(PR_SET_TIMERSLACK, 1);  // or Linux makes each nap 50 µs longer
    }
    rcu_.online(context_.worker);
    while (!stopping_.load(std::memory_order_relaxed)) {
        rcu_.between_walks(context_.worker);
        const TimePoint now = context_.now = clock_.now();
        if (now >= next_expiry) [[unlikely]] {
            next_expiry = now + expiry_interval;
            graph_.expire(now, expiry_batch);
        }
        last_busy = graph_.walk() ? now : last_busy;
        const bool may_sleep =
            idle_ == Idle::sleep_at_once || (idle_ == Idle::sleep && now - last_busy > spin_time);
        if (may_sleep && !sleep(now - last_busy)) {
            last_busy = now;
        }
    }
    rcu_.offline(context_.worker);
}

/// Returns false if packets turned up instead.
bool Worker::sleep(Duration idle_for) noexcept {
    // 10 Gbit/s of small frames fill 1,024 descriptors in 69 µs, and waking takes some of that.
    constexpr Duration longest_nap = 25us;
    // Polling each of a host's ports costs a system call, so poll only those that `ppoll` reports.
    const bool trusts_wakers = idle_ == Idle::sleep_at_once;
    context_.quiet_ports = trusts_wakers ? ~0ULL : 0;
    context_.wake_at = never;
    doorbell_.arm();
    const bool idle = !graph_.walk();
    if (idle) {
        const Duration longest =
            naps_ ? std::min(idle_for / 8, longest_nap) : longest_sleep(idle_for);
        const timespec limit = to_timespec(
            std::clamp(context_.wake_at, context_.now, context_.now + longest) - context_.now);
        rcu_.offline(context_.worker);
        if (trusts_wakers &&
            moderation_.should_pause(context_.counters[counter::rx_packets], context_.now) &&
            context_.now + Moderation::pause < context_.wake_at) {
            const timespec pause = to_timespec(Moderation::pause);
            ppoll(wakers_.data(), 1, &pause, nullptr);  // only the doorbell ends it
        }
        ppoll(wakers_.data(), wakers_.size(), &limit, nullptr);
        rcu_.online(context_.worker);
    }
    for (size_t index = 0; trusts_wakers && index < waking_ports_.size(); ++index) {
        if (!idle || wakers_[index + 1].revents != 0) {
            context_.quiet_ports.reset(index_of(waking_ports_[index]));
        }
    }
    doorbell_.disarm(idle && wakers_.front().revents != 0);
    return idle;
}

}  // namespace surplus

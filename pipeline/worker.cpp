#include "pipeline/worker.hpp"

#include <rte_launch.h>

#include "os/error.hpp"

namespace surplus {

void Worker::start(unsigned lcore) {
    const auto entry = [](void* self) {
        static_cast<Worker*>(self)->run();
        return 0;
    };
    check_negated(rte_eal_remote_launch(entry, this, lcore), "cannot start a worker");
    lcore_ = lcore;
}

void Worker::stop() noexcept {
    if (lcore_) {
        stopping_ = true;
        rte_eal_wait_lcore(*std::exchange(lcore_, std::nullopt));
    }
}

void Worker::run() noexcept {
    // Expiry comes in small batches, so that it never holds up packets for long.
    constexpr Duration expiry_interval = std::chrono::milliseconds{1};
    constexpr size_t expiry_batch = 1024;
    // Capture files have their own time, which moves only with their frames.
    Time next_expiry = context_.capture_time ? never : Time{};
    while (!stopping_.load(std::memory_order_relaxed)) {
        context_.now = clock_.now();
        if (context_.now >= next_expiry) [[unlikely]] {
            next_expiry = context_.now + expiry_interval;
            graph_.expire(context_.now, expiry_batch);
        }
        graph_.walk();
    }
    graph_.expire(never, SIZE_MAX);
}

}  // namespace surplus

#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include <rte_malloc.h>
#include <rte_rcu_qsbr.h>

#include "os/handle.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// Tells the control core when no worker can still be using data that it has replaced. A worker
/// keeps no pointer into a shared table from one walk to the next.
class Rcu {
public:
    explicit Rcu(unsigned workers)
        : state_(static_cast<rte_rcu_qsbr*>(
              rte_zmalloc(nullptr, rte_rcu_qsbr_get_memsize(workers), RTE_CACHE_LINE_SIZE))) {
        if (!state_) {
            throw std::bad_alloc{};
        }
        rte_rcu_qsbr_init(state_.get(), workers);
        for (unsigned worker = 0; worker < workers; ++worker) {
            rte_rcu_qsbr_thread_register(state_.get(), worker);
        }
    }

    void online(unsigned worker) noexcept { rte_rcu_qsbr_thread_online(state_.get(), worker); }
    void offline(unsigned worker) noexcept { rte_rcu_qsbr_thread_offline(state_.get(), worker); }
    void between_walks(unsigned worker) noexcept { rte_rcu_qsbr_quiescent(state_.get(), worker); }

    /// A grace period ends once every worker has finished the walk that it was in.
    u64 begin_grace_period() noexcept { return rte_rcu_qsbr_start(state_.get()); }
    bool has_ended(u64 grace_period) const noexcept {
        return rte_rcu_qsbr_check(state_.get(), grace_period, false) != 0;
    }

    /// Blocks for one full grace period.
    void synchronize() noexcept {
        const u64 grace_period = begin_grace_period();
        while (!has_ended(grace_period)) {
            std::this_thread::sleep_for(
                std::chrono::microseconds{10});  // a worker may need this processor
        }
    }

private:
    Handle<rte_rcu_qsbr, rte_free> state_;
};

/// Defers freeing data that workers may still be reading, without blocking.
class DeferQueue : Pinned {
public:
    explicit DeferQueue(Rcu& rcu) noexcept : rcu_(rcu) {}

    /// `release` runs once a grace period has passed that begins at the next `reclaim`.
    void add(std::function<void()> release) { fresh_.push_back(std::move(release)); }

    bool empty() const noexcept { return fresh_.empty() && waiting_.empty(); }

    void reclaim() {
        if (!fresh_.empty()) {
            waiting_.emplace_back(rcu_.begin_grace_period(), std::exchange(fresh_, {}));
        }
        for (; !waiting_.empty() && rcu_.has_ended(waiting_.front().first); waiting_.pop_front()) {
            for (const auto& release : waiting_.front().second) {
                release();
            }
        }
    }

    /// Blocks until everything in the queue has been released.
    void drain() {
        reclaim();
        rcu_.synchronize();
        reclaim();
    }

private:
    using Batch = std::vector<std::function<void()>>;

    Rcu& rcu_;
    Batch fresh_;
    std::deque<std::pair<u64, Batch>> waiting_;
};

/// A value that workers read, and that the control core replaces whole.
template <class T>
class Published : Pinned {
public:
    explicit Published(T initial)
        : owner_(std::make_unique<T>(std::move(initial))), current_(owner_.get()) {}

    /// Valid until the end of the walk.
    const T& get() const noexcept { return *current_.load(std::memory_order_acquire); }

    void replace(T value, Rcu& rcu) {
        auto next = std::make_unique<T>(std::move(value));
        current_.store(next.get(), std::memory_order_release);
        rcu.synchronize();
        owner_ = std::move(next);
    }

private:
    std::unique_ptr<T> owner_;
    std::atomic<const T*> current_;
};

}  // namespace surplus

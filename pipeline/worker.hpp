#pragma once

#include <poll.h>

#include "os/doorbell.hpp"
#include "pipeline/clock.hpp"
#include "pipeline/graph.hpp"
#include "pipeline/moderation.hpp"
#include "pipeline/rcu.hpp"

namespace surplus {

/// What a worker does when it finds no packets.
enum class Idle : u8 {
    sleep,  ///< After it has polled for a moment.
    poll,
    sleep_at_once,  ///< For a worker that shares its processor with the programs that it serves.
};

/// A thread that walks one graph until it is stopped.
class Worker : Pinned {
public:
    /// The longest sleep after `idle_for` without a packet. A node's timer may shorten it.
    static constexpr Duration longest_sleep(Duration idle_for = {}) noexcept {
        return std::clamp<Duration>(idle_for / 32, std::chrono::milliseconds{10},
                                    std::chrono::milliseconds{250});
    }

    /// The worker's context copies its settings from `like`, the control core's.
    Worker(unsigned index, const Context& like, const Clock& clock, Rcu& rcu, Doorbell& doorbell)
        : context_{index, like.pool, like.entry, like.capture_time},
          clock_(clock),
          rcu_(rcu),
          doorbell_(doorbell),
          wakers_{{doorbell.fd(), POLLIN, 0}} {}
    ~Worker() { stop(); }

    Context& context() noexcept { return context_; }
    const Context& context() const noexcept { return context_; }
    Graph& graph() noexcept { return graph_; }
    const Graph& graph() const noexcept { return graph_; }

    /// Registers the descriptors that become readable when this worker's queues on a port have
    /// frames. If there are none, the worker must poll, with short naps instead of sleep.
    void wake_on(PortId port, const std::vector<int>& descriptors);

    void start(unsigned lcore, Idle idle);
    /// Returns once the thread has ended. The graph may then be walked by the caller.
    void stop() noexcept;

private:
    void run() noexcept;
    bool sleep(Duration idle_for) noexcept;

    Context context_;
    const Clock& clock_;
    Rcu& rcu_;
    Doorbell& doorbell_;
    Graph graph_;
    std::vector<pollfd> wakers_;
    std::vector<PortId> waking_ports_;  // for each of `wakers_` after the doorbell
    Moderation moderation_;
    bool naps_ = false;
    Idle idle_ = Idle::sleep;
    std::optional<unsigned> lcore_;
    std::atomic<bool> stopping_ = false;
};

}  // namespace surplus

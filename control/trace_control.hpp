#pragma once

#include <deque>

#include "control/config/config.hpp"
#include "control/json.hpp"
#include "pipeline/worker.hpp"

namespace surplus {

/// The control core's side of a trace or a capture, of which there is one at a time. Its client
/// fetches the events, a bounded batch with each request.
class TraceControl : Pinned {
public:
    static constexpr u32 max_packets = 1000;

    TraceControl(const Config& config, const Clock& clock, std::deque<Worker>& workers, Rcu& rcu)
        : config_(config), clock_(clock), workers_(workers), rcu_(rcu) {}
    ~TraceControl() { stop(); }

    /// "start" takes "count=N" for a trace, and any of "port=NAME", "host=PREFIX" and
    /// "udp-port=N[-M]". It returns a ticket for "read", which throws once that trace has ended,
    /// and "stop".
    Json execute(std::span<const std::string> words);
    /// Ends a trace whose client has gone.
    void expire();

private:
    Json start(std::span<const std::string> filters);
    Json read();
    void stop() noexcept;
    Json describe(const TraceEvent& event, Bytes frame, size_t worker) const;

    const Config& config_;
    const Clock& clock_;
    std::deque<Worker>& workers_;
    Rcu& rcu_;
    std::unique_ptr<TraceRequest> request_;
    std::deque<Tracer> tracers_;
    u32 next_number_ = 1;
    TimePoint last_read_{};
};

}  // namespace surplus

#pragma once

#include <deque>

#include "app/bench/latency.hpp"
#include "app/traffic.hpp"
#include "drivers/port.hpp"
#include "util/rate_limit.hpp"

namespace surplus {

/// A port with no device. It receives a list of frames over and over, spread over the workers as
/// RSS would, and whatever is sent to it ends there. Now and then it adds a small datagram with the
/// time in it, which gives the latency to whichever such port it reaches.
class LoadPort final : public Port {
public:
    using Frames = std::vector<TrafficMaker::Frame>;

    /// `per_second` is 0 for as many as are taken.
    LoadPort(std::string port_name, u16 port_mtu, Frames frames = {}, u64 per_second = 0);

    void start(Pool& pool, unsigned workers) override;
    void stop() override {}
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    Sent send(u16 queue, Packets packets, Context& context) noexcept override;
    std::string driver() const override { return "load"; }

    void add_latencies(LatencyHistogram& total) const;

private:
    struct alignas(RTE_CACHE_LINE_SIZE) Queue {
        std::vector<Bytes> frames;
        size_t next = 0;
        TokenBucket pace;
        TrafficMaker::Frame timed;
        TimePoint next_timed{};
        LatencyHistogram latencies;
    };

    Frames frames_;
    u64 per_second_;
    std::deque<Queue> queues_;
};

}  // namespace surplus

#pragma once

#include <deque>

#include "drivers/port.hpp"
#include "tools/traffic/latency.hpp"
#include "tools/traffic/traffic.hpp"
#include "util/rate_limit.hpp"

namespace surplus {

/// A port with no device. It receives a list of frames over and over, spread over the workers as
/// RSS would, and discards what is sent to it. Now and then it also receives a small datagram with
/// a timestamp, from which the `LoadPort` that sends it out computes the latency.
class LoadPort final : public Port {
public:
    /// `per_second` is 0 for no limit.
    LoadPort(std::string port_name, u16 port_mtu, FrameList frames = {}, u64 per_second = 0);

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

    FrameList frames_;
    u64 per_second_;
    std::deque<Queue> queues_;
};

}  // namespace surplus

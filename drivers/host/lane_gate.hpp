#pragma once

#include <thread>

#include "drivers/host/divert.h"
#include "drivers/linux/interface.hpp"
#include "pipeline/packet.hpp"

namespace surplus {

/// Keeps packets in the lanes' qdiscs while they are not read, on a kernel whose tap cannot do
/// that.
///
/// Each qdisc is a token bucket that hardly fills by itself, and that a change fills at once. So it
/// is changed whenever the worker has read what it let through. That takes the kernel's routing
/// lock, and is done on a thread of its own.
class LaneGate : Pinned {
public:
    static constexpr u32 root_handle = 1 << 16;
    /// Frames in a lane's qdisc. Only senders that Linux does not slow can fill it.
    static constexpr u32 queue_size = 4096;
    /// The ring behind it has room for one bucket of the smallest frames, and half of the last.
    static constexpr int ring_size = 16384;

    /// What is written to `other_tap` for no link goes through a lane's qdisc.
    LaneGate(const Interface& tap, int other_tap);
    ~LaneGate();

    /// Only once signals are blocked, since its thread inherits that.
    void start();
    /// For the worker that has read the packets from `fd`.
    void note_read(size_t lane, int fd, Packets packets) noexcept;

private:
    static constexpr u32 bucket_size = 256 << 10;
    static constexpr u32 stopping = 1 << divert_lanes;

    void fill(u32 lane) const;

    const Interface& tap_;
    int other_tap_;
    std::array<size_t, divert_lanes> bytes_read_{};  // since each was filled
    std::atomic<u32> wanted_ = 0;                    // a bit for each lane
    std::jthread thread_;
};

}  // namespace surplus

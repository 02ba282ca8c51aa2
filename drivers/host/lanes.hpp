#pragma once

#include <deque>

#include "drivers/host/lane_gate.hpp"
#include "drivers/linux/tap.hpp"
#include "pipeline/frames.hpp"

namespace surplus {

/// A host's outbound tap, which passes a full link's backpressure on to the programs that send.
///
/// Linux slows a sender by counting its packets against its socket until they have left. A tap
/// ends that, so it is done in two stages here. What the process writes counts against the tap's
/// own socket, and while that is full, nothing more is read. Packets then wait in the tap's qdisc,
/// where they still count against their senders.
///
/// Flows are hashed to the tap's queues, the lanes. Each has its own socket and qdisc, and they are
/// read in turn, so a flow that waits holds up only those in its lane.
class Lanes : Pinned {
public:
    /// What a worker may keep for lanes that are full.
    static constexpr u32 most_unsent = 8192;

    /// `steering` is the program that chooses a frame's lane. `other_tap` is one that is never
    /// full.
    Lanes(int steering, const Tap& other_tap);

    const Tap& tap() const noexcept { return tap_; }

    void start(unsigned workers);
    /// Once nothing more is diverted: waits until the workers have sent what is here. After two
    /// seconds at the link's pace, the rest goes to the link's qdisc at once.
    void drain() noexcept;
    /// Sends what the workers have kept.
    void stop() noexcept;

    /// It becomes readable when `receive` has work for the worker.
    int descriptor(unsigned worker) const noexcept { return writers_[worker].events.get(); }
    /// Sends what the worker has kept. The first worker also receives.
    size_t receive(unsigned worker, Packets room, Context& context) noexcept;
    /// Takes over the front of `packets`, and returns how many.
    size_t send(unsigned worker, Packets packets) noexcept;
    /// Nothing is received from a lane while any worker has its bit set here.
    void hold_back(unsigned worker, u8 lanes) noexcept;

    /// It asks the kernel.
    u64 missed() const;
    u64 refused() const noexcept { return refused_.load(std::memory_order_relaxed); }

private:
    struct alignas(RTE_CACHE_LINE_SIZE) Writer {
        Fd events;
        std::array<Frames, divert_lanes> unsent{};  ///< Packets that their lane had no room for.
        u32 unsent_count = 0;
        std::array<u32, divert_lanes> awaited{};  ///< As `epoll` has them.
    };

    /// Returns false if the lane is full.
    bool write(size_t lane, Packet& packet) noexcept;
    void flush(unsigned worker, size_t lane) noexcept;
    void set_paused(size_t lane, u64 reason, bool is_paused) noexcept;
    void await(unsigned worker) noexcept;

    Tap tap_;
    std::optional<LaneGate> gate_;
    std::deque<TapReader> readers_;
    std::vector<Writer> writers_;
    /// For each lane: a bit for each worker that has unsent packets, and one for each that is full.
    std::array<std::atomic<u64>, divert_lanes> paused_{};
    Fd resumed_;  // tells the first worker that another has cleared a bit
    std::atomic<u64> refused_ = 0;
};

}  // namespace surplus

#pragma once

#include <deque>

#include "os/doorbell.hpp"
#include "pipeline/node.hpp"
#include "pipeline/ring.hpp"

namespace surplus {

/// Carries packets between cores: the workers, and the control core, which is numbered after them.
/// Each pair has a ring for each direction, so that no core ever waits for another.
class HandoffRings {
public:
    static constexpr unsigned ring_size = 4096;

    explicit HandoffRings(unsigned workers) : workers_(workers), doorbells_(workers + 1) {
        for (unsigned i = 0; i < (workers + 1) * (workers + 1); ++i) {
            rings_.emplace_back(ring_size);
        }
    }

    unsigned workers() const noexcept { return workers_; }
    unsigned control_core() const noexcept { return workers_; }
    Doorbell& doorbell(unsigned core) noexcept { return doorbells_[core]; }

    /// Takes over all of `packets`.
    void send(Context& from, unsigned to, Packets packets) noexcept {
        const size_t sent = rings_[to * (workers_ + 1) + from.worker].push(packets);
        doorbells_[to].ring();
        for (Packet* packet : packets.subspan(sent)) {
            from.drop(*packet, counter::drop_handoff_full);
        }
    }

    size_t receive(unsigned from, unsigned to, Packets room) noexcept {
        return rings_[to * (workers_ + 1) + from].pop(room);
    }

    /// Whether the rings are backing up, so that an input which can wait, such as a file, should.
    bool congested() const noexcept {
        size_t waiting = 0;
        for (const auto& ring : rings_) {
            waiting += ring.size();
        }
        return waiting > Burst::max_received;
    }

private:
    unsigned workers_;
    std::deque<Ring<Packet*>> rings_;
    std::deque<Doorbell> doorbells_;
};

}  // namespace surplus
